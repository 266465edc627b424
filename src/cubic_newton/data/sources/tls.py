"""Certificates are verified as Python 3.12 verifies them, on every Python.

3.13 turns on two OpenSSL flags. The strict one refuses a root without a subject key identifier, as
many Taiwanese sites have. The partial-chain one accepts chains that 3.12 refuses.
"""

import ssl
from typing import Any

from requests.adapters import HTTPAdapter
from urllib3.util import create_urllib3_context

FLAGS_OF_3_13 = ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN


class VerifyingAdapter(HTTPAdapter):
    def __init__(self) -> None:
        self.context = create_urllib3_context()
        self.context.verify_flags &= ~FLAGS_OF_3_13
        super().__init__()

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        # requests names the trusted roots for each connection, and urllib3 loads them into this context.
        host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
        return host, {**pool, "ssl_context": self.context}
