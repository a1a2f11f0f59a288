"""Credentials for Prometheus. They come from the environment, as any user can read flags."""

import base64
import os
from collections.abc import Mapping

from qlstm_tf.errors import InputError

TOKEN, USER, PASSWORD = (f"QLSTM_PROMETHEUS_{name}" for name in ("TOKEN", "USER", "PASSWORD"))


def authorization(environment: Mapping[str, str]) -> str | None:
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
