"""An OAuth client that refreshes by itself when it gets a 401.

It takes the token endpoint, an access token and a refresh token. For each URL read, it prints the
status and the body of a GET.
"""

import sys

from google.auth.transport.requests import AuthorizedSession
from google.oauth2.credentials import Credentials


def main() -> None:
    endpoint, access_token, refresh_token = sys.argv[1:]
    credentials = Credentials(  # type: ignore[no-untyped-call]
        access_token,
        refresh_token=refresh_token,
        token_uri=endpoint,
        client_id="web",
        client_secret="",
    )
    session = AuthorizedSession(credentials)  # type: ignore[no-untyped-call]
    for line in sys.stdin:
        response = session.get(line.strip())
        print(response.status_code, response.text, flush=True)


if __name__ == "__main__":
    main()
