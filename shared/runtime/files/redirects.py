"""Controls which headers and bodies follow an HTTP redirect, and formats the redirect's target for messages."""

import re
from collections.abc import Iterable, Mapping
from urllib.parse import unquote, urlsplit

import requests

from medallion_lake.errors import MASK, LakeError


class SafeRedirectSession(requests.Session):  # type: ignore[misc]
    """A session that sends no configured header or body to another host. Each thread needs its own session."""

    redirected_to = ""
    """The last URL that the latest request was redirected to. It may contain secrets."""
    _configured_cookie = ""

    def open(
        self,
        method: str,
        url: str,
        params: Mapping[str, str],
        headers: Mapping[str, str],
        body: Mapping[str, object],
        timeout: float,
    ) -> requests.Response:
        """Sends a request. `body` holds the `json` and `data` arguments for requests."""
        self.redirected_to = ""
        self._configured_cookie = next((value for name, value in headers.items() if name.lower() == "cookie"), "")
        return self.request(method, url, params=params, headers=headers, stream=True, timeout=timeout, **body)

    def rebuild_auth(self, prepared_request: requests.PreparedRequest, response: requests.Response) -> None:
        """
        Drops the configured headers on a redirect to another host.

        By default, requests drops only Authorization, but any configured header may hold an API key.
        """
        self.redirected_to = prepared_request.url
        headers = prepared_request.headers
        if self.should_strip_auth(response.request.url, prepared_request.url):
            if prepared_request.body:
                raise LakeError(
                    f"A POST was redirected to another host, {urlsplit(prepared_request.url).hostname}. Its body may "
                    "hold a secret, so it was not sent there. If you trust that host, post to it directly."
                )
            # requests has already rebuilt Cookie and Proxy-Authorization for the new URL.
            kept = {name: headers[name] for name in ("User-Agent", "Cookie", "Proxy-Authorization") if name in headers}
            headers.clear()
            headers.update({**self.headers, **kept})
            self._configured_cookie = ""
        elif self._configured_cookie:
            headers["Cookie"] = "; ".join(filter(None, [self._configured_cookie, headers.get("Cookie")]))


def public_target(url: str, secrets: Iterable[str]) -> str:
    """
    Returns a redirect's target without its login, query or secrets.

    A site may repeat a secret in the path that it redirects to, or add a session id after a semicolon.
    """
    target = unquote(re.sub(r"(?<=//)[^/?#]*@|[?#].*", "", url))
    for secret in filter(None, secrets):
        target = re.sub(re.escape(secret), MASK, target, flags=re.I)
    return str(requests.utils.requote_uri(target.partition(";")[0]))
