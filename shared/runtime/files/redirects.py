"""What follows a redirect, and how to say where it led."""

import re
from collections.abc import Iterable, Mapping
from urllib.parse import unquote, urlsplit

import requests

from medallion_lake.errors import MASK, LakeError


class Session(requests.Session):  # type: ignore[misc]
    """For one thread."""

    redirected_to = ""
    """The last address that the latest request was sent on to, secrets and all."""
    _own_cookie = ""

    def open(
        self,
        method: str,
        url: str,
        params: Mapping[str, str],
        headers: Mapping[str, str],
        body: Mapping[str, object],
        timeout: float,
    ) -> requests.Response:
        """`body` holds the library's arguments `json` and `data`."""
        self.redirected_to = ""
        self._own_cookie = next((value for name, value in headers.items() if name.lower() == "cookie"), "")
        return self.request(method, url, params=params, headers=headers, stream=True, timeout=timeout, **body)

    def rebuild_auth(self, prepared_request: requests.PreparedRequest, response: requests.Response) -> None:
        """On a redirect to another host, the library drops Authorization alone. Any configured header may be a key."""
        self.redirected_to, headers = prepared_request.url, prepared_request.headers
        if self.should_strip_auth(response.request.url, prepared_request.url):
            if prepared_request.body:
                raise LakeError(
                    f"A POST was redirected to another host, {urlsplit(prepared_request.url).hostname}. Its body may "
                    "hold a secret, so it was not sent there. If you trust that host, post to it directly."
                )
            # The library has just made Cookie and Proxy-Authorization anew, for the new address.
            kept = {name: headers[name] for name in ("User-Agent", "Cookie", "Proxy-Authorization") if name in headers}
            headers.clear()
            headers.update({**self.headers, **kept})
            self._own_cookie = ""
        elif self._own_cookie:
            headers["Cookie"] = "; ".join(filter(None, [self._own_cookie, headers.get("Cookie")]))


def public_target(url: str, secrets: Iterable[str]) -> str:
    """A site may repeat a secret in the path that it redirects to, or put a session's id there after a semicolon."""
    address = unquote(re.sub(r"(?<=//)[^/?#]*@|[?#].*", "", url))
    for secret in filter(None, secrets):
        address = re.sub(re.escape(secret), MASK, address, flags=re.I)
    return str(requests.utils.requote_uri(address.partition(";")[0]))
