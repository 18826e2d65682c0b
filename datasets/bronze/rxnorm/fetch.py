"""Downloads the prescribable subset, or the full release of the same date if a UMLS API key is set."""

from urllib.parse import quote

from runtime.fetch import FetchContext

SUBSET = "https://download.nlm.nih.gov/rxnorm/RxNorm_full_prescribe_"
FULL = "https://download.nlm.nih.gov/umls/kss/rxnorm/RxNorm_full_"
UTS_DOWNLOAD = "https://uts-ws.nlm.nih.gov/download"


def fetch(context: FetchContext) -> None:
    if context.url.startswith(SUBSET) and context.has_secret("umls/api-key"):
        full = FULL + context.url.removeprefix(SUBSET)
        context.download(
            f"{UTS_DOWNLOAD}?url={quote(full, safe=':/')}&apiKey=" + "{{secret:umls/api-key}}", full.split("/")[-1]
        )
    else:
        context.download(context.url)
