"""Keeping the secrets that a URL may hold out of files and messages."""

import re


def refuse_credentials(text: str, where: str) -> None:
    """Raise ValueError if the text has a URL with a user's name or password, which a run would store."""
    if re.search(r"(?i)https?://[^/?#\s]*@", text):
        raise ValueError(
            f"{where}: a URL has a user's name or password, which would be stored with the run; "
            "put them in ~/.netrc, or download the file and give its path"
        )


def without_queries(text: str) -> str:
    """Return the text with the query of each URL left out, since that may be a token."""
    return re.sub(r"(?i)((?:https?://|url: /)[^\s?]*\?)\S*[^\s.,;:'\")]", r"\1...", text)
