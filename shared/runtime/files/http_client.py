"""An HTTP client with retries and a rate limit. Its messages never contain a secret."""

import re
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from email.utils import mktime_tz, parsedate_tz
from http.client import responses
from typing import Any, TypeVar
from urllib.parse import quote, urlsplit

import requests
import urllib3
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt

from medallion_lake.errors import LakeError, Unavailable
from runtime.files.redirects import SafeRedirectSession, public_target
from runtime.secrets import SECRET_REFERENCE, substitute_secrets

ATTEMPTS = 5
FIRST_WAIT_SECONDS = 1.0
TIMEOUT_SECONDS = 60.0
_MAX_WAIT_SECONDS = 300
_RETRY_STATUSES = {408, 425, 429, 500, 502, 503, 504}
# Glue's version of urllib3 does not wrap the ssl module's errors that occur in the middle of a body.
_REQUEST_ERRORS = (requests.exceptions.RequestException, urllib3.exceptions.HTTPError, ssl.SSLError, ValueError)
_CONNECTION_ERRORS = (
    requests.exceptions.ConnectionError,
    requests.exceptions.ChunkedEncodingError,
    urllib3.exceptions.ProtocolError,
)
_LINK_RELATIONS = re.compile(r""">[^<]*?;\s*rel\s*=\s*(?:["']([^"']*)|([\w-]+))""")

Result = TypeVar("Result")


@dataclass(frozen=True)
class HttpRequest:
    url: str
    params: Mapping[str, str] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    retry_if: Callable[[requests.Response], bool] | None = None
    method: str = "GET"
    json: Any = None
    """A body to send as JSON."""
    data: Mapping[str, object] | str | None = None
    """A body to send as a form (a mapping) or unchanged (a string)."""


class _TransientError(LakeError):
    """An error that may not happen again, so the request is retried."""

    def __init__(self, message: str, retry_after: str = "") -> None:
        super().__init__(message)
        retry_date = parsedate_tz(retry_after)
        seconds = int(retry_after) if retry_after.isdecimal() else 0
        self.retry_after = mktime_tz(retry_date) - time.time() if retry_date else seconds


def public_url(url: str) -> str:
    """Returns the URL without its login and query, which may hold secrets. Only this form is logged or stored."""
    if not url.startswith(("http://", "https://")):
        return url
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


@dataclass
class HttpClient:
    """
    An HTTP client that threads may share.

    URLs and headers refer to secrets as `{{secret:NAME}}`, so they are safe to show.
    """

    home: str
    """The configured source URL. Its host receives all of `headers`, and any other host receives only User-Agent."""
    headers: dict[str, str]
    secret: Callable[[str], str]
    progress: Callable[[str], None]
    requests_per_second: float = float("inf")
    _next_request_time: float = 0
    _rate_lock: threading.Lock = field(default_factory=threading.Lock)
    _sessions: threading.local = field(default_factory=threading.local)

    def download(self, url: str, save: Callable[[Iterator[bytes]], Result]) -> tuple[Result, str, bool]:
        """
        Streams the response body to `save`, which is called again for each retry.

        Returns the result of `save`, the URL to show in messages (with the target of any redirect), and whether the
        Link header points to a next page.
        """
        (saved, links), display_url = self._request(
            HttpRequest(url),
            lambda response: (save(self._stream_with_progress(response)), response.headers.get("Link", "")),
        )
        return saved, display_url, _has_next_page(links)

    def get(self, call: HttpRequest) -> requests.Response:
        """Returns the response, with its whole body already read."""
        response, _ = self._request(call, _read_body)
        return response

    def _request(self, call: HttpRequest, read: Callable[[requests.Response], Result]) -> tuple[Result, str]:
        is_home = not self.home or urlsplit(call.url)[:2] == urlsplit(self.home)[:2]
        headers = {**(self.headers if is_home else {"User-Agent": self.headers["User-Agent"]}), **call.headers}
        retrying = Retrying(
            retry=retry_if_exception_type(_TransientError),
            stop=stop_after_attempt(ATTEMPTS),
            before_sleep=self._back_off,
            reraise=True,
        )
        try:
            return retrying.wraps(self._attempt)(replace(call, headers=headers), read)
        except _TransientError as error:
            raise Unavailable(f"{error}, {ATTEMPTS} times. Try again later, or check source_url.") from None

    def _back_off(self, state: RetryCallState) -> None:
        """Delays the next request of every thread, not only of the thread whose request failed."""
        error = state.outcome.exception() if state.outcome else None
        retry_after = error.retry_after if isinstance(error, _TransientError) else 0
        seconds = min(max(retry_after, FIRST_WAIT_SECONDS * 2 ** (state.attempt_number - 1)), _MAX_WAIT_SECONDS)
        self.progress(f"{error}; trying again in {seconds:.0f} s")
        with self._rate_lock:
            self._next_request_time = max(self._next_request_time, time.monotonic() + seconds)

    def _wait_for_rate_limit(self) -> None:
        while True:
            with self._rate_lock:
                now = time.monotonic()
                if now >= (allowed_at := self._next_request_time):
                    self._next_request_time = now + 1 / self.requests_per_second
                    return
            time.sleep(allowed_at - now)

    def _attempt(self, call: HttpRequest, read: Callable[[requests.Response], Result]) -> tuple[Result, str]:
        secrets = SECRET_REFERENCE.findall(" ".join([call.url, *call.params.values(), *call.headers.values()]))
        url = substitute_secrets(call.url, lambda name: quote(self.secret(name), safe=""))
        params = {key: substitute_secrets(text, self.secret) for key, text in call.params.items()}
        headers = {key: substitute_secrets(text, self.secret) for key, text in call.headers.items()}

        def fill_body(text: str) -> str:
            secrets.extend(SECRET_REFERENCE.findall(text))
            return substitute_secrets(text, self.secret)

        data = _map_strings(call.data, fill_body)
        body = {"json": _map_strings(call.json, fill_body), "data": data.encode() if isinstance(data, str) else data}
        if not hasattr(self._sessions, "session"):
            self._sessions.session = SafeRedirectSession()
        session = self._sessions.session

        def display_url() -> str:
            target = public_target(session.redirected_to, map(self.secret, secrets))
            return public_url(call.url) + (f" (redirected to {target})" if target else "")

        self._wait_for_rate_limit()
        try:
            with session.open(call.method, url, params, headers, body, TIMEOUT_SECONDS) as response:
                status = response.status_code
                retry_after = response.headers.get("Retry-After", "")
                answer = f"{display_url()} answered {status} {responses.get(status, '')}".strip()
                if status in _RETRY_STATUSES or (call.retry_if and call.retry_if(response)):
                    raise _TransientError(f"{answer} but not with data" if status == 200 else answer, retry_after)
                if status != 200 and (call.method, status) != ("POST", 201):
                    raise _status_error(answer, status, secrets, redirected=bool(session.redirected_to))
                result = read(response)
                content_length = response.headers.get("Content-Length", "")
                if content_length.isdecimal() and response.raw.tell() < int(content_length):
                    received = f"{response.raw.tell():,} of {int(content_length):,} bytes"
                    raise _TransientError(f"{display_url()} closed the connection after {received}")
                return result, display_url()
        except _REQUEST_ERRORS as error:
            raise _request_error(error, display_url()) from None

    def _stream_with_progress(self, response: requests.Response) -> Iterator[bytes]:
        last_report = time.monotonic()
        content_length = response.headers.get("Content-Length", "")
        size = 0
        total_text = f" of {int(content_length) / 1e6:,.0f}" if content_length.isdecimal() else ""
        for chunk in response.iter_content(1 << 20):
            yield chunk
            size += len(chunk)
            if time.monotonic() - last_report > 2:
                self.progress(f"downloading, {(response.raw.tell() if total_text else size) / 1e6:,.0f}{total_text} MB")
                last_report = time.monotonic()


def _read_body(response: requests.Response) -> requests.Response:
    _ = response.content  # The first access downloads the body and caches it.
    return response


def _has_next_page(link_header: str) -> bool:
    """A web archive's "next memento" is a later capture of the whole file (RFC 7089), so it does not count."""
    relations = ((quoted or bare).split() for quoted, bare in _LINK_RELATIONS.findall(link_header.lower()))
    return any("next" in words and "memento" not in words for words in relations)


def _map_strings(value: Any, change: Callable[[str], str]) -> Any:
    """Returns a copy of a request body with `change` applied to every string, at any depth."""
    if isinstance(value, Mapping):
        return {key: _map_strings(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_map_strings(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _status_error(answer: str, status: int, secrets: list[str], redirected: bool) -> LakeError:
    # Sites answer 403 or 404 both to block a bot temporarily and to reject a wrong API key permanently.
    is_transient = status == 202 or status >= 500 or (status in (403, 404) and (redirected or not secrets))
    if status in (401, 403) and secrets and not is_transient:
        return LakeError(f'{answer}, so the site rejects the secret "{secrets[0]}". Check the value of that secret.')
    login = f'accepts the secret "{secrets[0]}" or requires' if secrets else "requires a login or"
    error_type = Unavailable if is_transient else LakeError
    return error_type(
        f"{answer}. Check source_url, and whether the site {login} a different user_agent.",
        is_absent=status in (404, 410),
    )


def _request_error(error: Exception, display_url: str) -> LakeError:
    """Converts an error of requests. The original message is dropped, because it quotes the full URL."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return LakeError(f"The certificate of {display_url} is not trusted. Set REQUESTS_CA_BUNDLE if it should be.")
    if isinstance(error, requests.exceptions.Timeout):
        return _TransientError(f"{display_url} did not answer within {TIMEOUT_SECONDS:g} s")
    if cause:
        return _TransientError(
            f"The TLS connection to {display_url} failed ({getattr(cause, 'reason', None) or 'cut off'})"
        )
    if isinstance(error, _CONNECTION_ERRORS):
        return _TransientError(f"The connection to {display_url} failed")
    if isinstance(error, requests.exceptions.ContentDecodingError):
        return _TransientError(f"{display_url} sent a damaged body")
    error_type = Unavailable if isinstance(error, requests.exceptions.TooManyRedirects) else LakeError
    return error_type(f"{display_url} could not be fetched ({type(error).__name__}). Check source_url.")
