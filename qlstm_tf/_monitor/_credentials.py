"""Headers for Prometheus. Credentials come from the environment, as any user can read flags."""

import base64
import os
from collections.abc import Iterable, Mapping

from qlstm_tf.errors import InputError

TOKEN, USER, PASSWORD = (f"QLSTM_PROMETHEUS_{name}" for name in ("TOKEN", "USER", "PASSWORD"))


def request_headers(
    given: Iterable[tuple[str, str]], environment: Mapping[str, str]
) -> dict[str, str]:
    """Those of `--header`, and the credentials."""
    headers = {}
    for name, value in given:
        if name.title() in headers:
            raise InputError(f"--header {name} is given twice")
        headers[name.title()] = value
    if credentials := _authorization(environment):
        if "Authorization" in headers:
            raise InputError(f"give either --header Authorization or {TOKEN} or {USER}, not both")
        headers["Authorization"] = credentials
    return headers


def secrets(headers: Mapping[str, str]) -> list[str]:
    """What no message may quote: the token, without the name of its scheme."""
    return headers.get("Authorization", "").split()[-1:]


def _authorization(environment: Mapping[str, str]) -> str | None:
    """The value of the Authorization header. No error quotes a secret."""
    token = environment.get(TOKEN, "").strip()
    user, password = environment.get(USER, ""), environment.get(PASSWORD, "")
    if token and (user or password):
        raise InputError(f"set either {TOKEN} or {USER} and {PASSWORD}, not both")
    if password and not user:
        raise InputError(f"{PASSWORD} is set, but {USER} is not")
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN} holds a line break or another character that no token has")
    if user:
        return f"Basic {base64.b64encode(os.fsencode(f'{user}:{password}')).decode()}"
    return f"Bearer {token}" if token else None
