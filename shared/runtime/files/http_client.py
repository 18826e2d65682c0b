"""HTTP with retries and a rate limit. No message holds a secret."""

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
from runtime.files.redirects import Session, public_target
from runtime.secrets import SECRET, filled

ATTEMPTS = 5
FIRST_WAIT_SECONDS = 1.0
TIMEOUT_SECONDS = 60.0
_LONGEST_WAIT_SECONDS = 300
_BUSY = {408, 425, 429, 500, 502, 503, 504}
# In the middle of a body, Glue's urllib3 lets the ssl module's errors through.
_FAULTS = (requests.exceptions.RequestException, urllib3.exceptions.HTTPError, ssl.SSLError, ValueError)
_LINK_RELATIONS = re.compile(r""">[^<]*?;\s*rel\s*=\s*(?:["']([^"']*)|([\w-]+))""")

Result = TypeVar("Result")


@dataclass(frozen=True)
class Call:
    url: str
    params: Mapping[str, str] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    retry_if: Callable[[requests.Response], bool] | None = None
    method: str = "GET"
    json: Any = None
    """A body to send as JSON."""
    data: Mapping[str, object] | str | None = None
    """A body to send as a form, or as it is."""


class _Passing(LakeError):
    """A fault that another attempt may not meet."""

    def __init__(self, message: str, retry_after: str = "") -> None:
        super().__init__(message)
        moment = parsedate_tz(retry_after)
        seconds = int(retry_after) if retry_after.isdecimal() else 0
        self.retry_after = mktime_tz(moment) - time.time() if moment else seconds


def public_url(url: str) -> str:
    """The address without its login and query, where secrets travel. Only this form is logged or stored."""
    if not url.startswith(("http://", "https://")):
        return url
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


@dataclass
class Http:
    """URLs and headers name secrets as `{{secret:NAME}}`, and so are safe to show. Threads may share one."""

    home: str
    """The configured address. Of `headers`, any other host gets the User-Agent alone."""
    headers: dict[str, str]
    secret: Callable[[str], str]
    progress: Callable[[str], None]
    requests_per_second: float = float("inf")
    _next_turn: float = 0
    _turns: threading.Lock = field(default_factory=threading.Lock)
    _sessions: threading.local = field(default_factory=threading.local)

    def download(self, url: str, save: Callable[[Iterator[bytes]], Result]) -> tuple[Result, str, bool]:
        """
        Each attempt saves anew. Also returns the address as a message should give it, with that of any redirect, and
        whether the Link header points to a next page.
        """
        (saved, links), address = self._request(
            Call(url), lambda response: (save(self._chunks(response)), response.headers.get("Link", ""))
        )
        return saved, address, _has_next_page(links)

    def get(self, call: Call) -> requests.Response:
        """With its whole body read."""
        return self._request(call, lambda response: (response.content, response)[1])[0]

    def _request(self, call: Call, read: Callable[[requests.Response], Result]) -> tuple[Result, str]:
        is_home = not self.home or urlsplit(call.url)[:2] == urlsplit(self.home)[:2]
        headers = {**(self.headers if is_home else {"User-Agent": self.headers["User-Agent"]}), **call.headers}
        retrying = Retrying(
            retry=retry_if_exception_type(_Passing),
            stop=stop_after_attempt(ATTEMPTS),
            before_sleep=self._back_off,
            reraise=True,
        )
        try:
            return retrying.wraps(self._attempt)(replace(call, headers=headers), read)
        except _Passing as error:
            raise Unavailable(f"{error}, {ATTEMPTS} times. Try again later, or check source_url.") from None

    def _back_off(self, state: RetryCallState) -> None:
        """A busy site gets a rest from every thread."""
        error = state.outcome.exception() if state.outcome else None
        asked = error.retry_after if isinstance(error, _Passing) else 0
        seconds = min(max(asked, FIRST_WAIT_SECONDS * 2 ** (state.attempt_number - 1)), _LONGEST_WAIT_SECONDS)
        self.progress(f"{error}; trying again in {seconds:.0f} s")
        with self._turns:
            self._next_turn = max(self._next_turn, time.monotonic() + seconds)

    def _wait_for_turn(self) -> None:
        while True:
            with self._turns:
                now = time.monotonic()
                if now >= (turn := self._next_turn):
                    self._next_turn = now + 1 / self.requests_per_second
                    return
            time.sleep(turn - now)

    def _attempt(self, call: Call, read: Callable[[requests.Response], Result]) -> tuple[Result, str]:
        secrets = SECRET.findall(" ".join([call.url, *call.params.values(), *call.headers.values()]))
        url = filled(call.url, lambda name: quote(self.secret(name), safe=""))
        params, headers = (
            {key: filled(text, self.secret) for key, text in each.items()} for each in (call.params, call.headers)
        )

        def fill_body(text: str) -> str:
            secrets.extend(SECRET.findall(text))
            return filled(text, self.secret)

        data = _with_texts(call.data, fill_body)
        body = {"json": _with_texts(call.json, fill_body), "data": data.encode() if isinstance(data, str) else data}
        session = vars(self._sessions).get("session") or vars(self._sessions).setdefault("session", Session())

        def shown() -> str:
            target = public_target(session.redirected_to, map(self.secret, secrets))
            return public_url(call.url) + (f" (redirected to {target})" if target else "")

        self._wait_for_turn()
        try:
            with session.open(call.method, url, params, headers, body, TIMEOUT_SECONDS) as response:
                status, wait = response.status_code, response.headers.get("Retry-After", "")
                answer = f"{shown()} answered {status} {responses.get(status, '')}".strip()
                if status in _BUSY or (call.retry_if and call.retry_if(response)):
                    raise _Passing(f"{answer} but not with data" if status == 200 else answer, wait)
                if status != 200 and (call.method, status) != ("POST", 201):
                    raise _refusal(answer, status, secrets, bool(session.redirected_to))
                result, promised = read(response), response.headers.get("Content-Length", "")
                if promised.isdecimal() and response.raw.tell() < int(promised):
                    raise _Passing(f"{shown()} broke off after {response.raw.tell():,} of {int(promised):,} bytes")
                return result, shown()
        except _FAULTS as error:
            raise _explained(error, shown()) from None

    def _chunks(self, response: requests.Response) -> Iterator[bytes]:
        reported, promised, size = time.monotonic(), response.headers.get("Content-Length", ""), 0
        whole = f" of {int(promised) / 1e6:,.0f}" if promised.isdecimal() else ""
        for chunk in response.iter_content(1 << 20):
            yield chunk
            size += len(chunk)
            if time.monotonic() - reported > 2:
                self.progress(f"downloading, {(response.raw.tell() if whole else size) / 1e6:,.0f}{whole} MB")
                reported = time.monotonic()


def _has_next_page(link_header: str) -> bool:
    """A web archive's "next memento" is a later capture of the whole file (RFC 7089), so it does not count."""
    relations = ((quoted or bare).split() for quoted, bare in _LINK_RELATIONS.findall(link_header.lower()))
    return any("next" in words and "memento" not in words for words in relations)


def _with_texts(value: Any, change: Callable[[str], str]) -> Any:
    """Returns a copy of a request's body in which each text is changed, at any depth."""
    if isinstance(value, Mapping):
        return {key: _with_texts(each, change) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_with_texts(each, change) for each in value]
    return change(value) if isinstance(value, str) else value


def _refusal(answer: str, status: int, secrets: list[str], redirected: bool) -> LakeError:
    # Sites turn a robot away with 403 or 404 for a while, and answer a wrong key with the same two for good.
    may_pass = status == 202 or status >= 500 or (status in (403, 404) and (redirected or not secrets))
    if status in (401, 403) and secrets and not may_pass:
        return LakeError(f'{answer}, so it refuses the secret "{secrets[0]}". Check that its value is right.')
    login = f'takes the secret "{secrets[0]}" or wants' if secrets else "wants a login or"
    kind = Unavailable if may_pass else LakeError
    return kind(
        f"{answer}. Check source_url, and whether the site {login} another user_agent.", is_absent=status in (404, 410)
    )


def _explained(error: Exception, shown: str) -> LakeError:
    """The library's own messages quote the whole address, so none of them is passed on."""
    known = requests.exceptions
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        return LakeError(f"The certificate of {shown} is not trusted. Set REQUESTS_CA_BUNDLE if it should be.")
    if isinstance(error, known.Timeout):
        return _Passing(f"{shown} did not answer within {TIMEOUT_SECONDS:g} s")
    if cause:
        return _Passing(f"The TLS connection to {shown} failed ({getattr(cause, 'reason', None) or 'cut off'})")
    if isinstance(error, (known.ConnectionError, known.ChunkedEncodingError, urllib3.exceptions.ProtocolError)):
        return _Passing(f"The connection to {shown} failed")
    if isinstance(error, known.ContentDecodingError):
        return _Passing(f"{shown} sent a damaged body")
    kind = Unavailable if isinstance(error, known.TooManyRedirects) else LakeError
    return kind(f"{shown} could not be fetched ({type(error).__name__}). Check source_url.")
