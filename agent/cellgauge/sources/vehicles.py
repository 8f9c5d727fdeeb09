"""The battery id of a vehicle. Its token is never stored or published."""

from __future__ import annotations

import hmac

from cellgauge.config.vehicles import VehiclesConfig, plain_token

PREFIX = "vehicle-"
HASH_CHARACTERS = 16
_NO_TOKENS = ("NOAUTHORIZATION",)


class Vehicles:
    def __init__(self, config: VehiclesConfig, key: bytes) -> None:
        self._key = key
        self._names = config.names.keys()
        self._by_token = {
            plain_token(token): name for name, tokens in config.names.items() for token in tokens
        }
        self._by_token |= {plain_token(token): "" for token in (*_NO_TOKENS, *config.shared_tokens)}

    def identify(self, token: str) -> str:
        """Its name in the config, or else a keyed hash. Empty if the token is no one vehicle's."""
        token = plain_token(token)
        if token in self._by_token:
            return self._by_token[token]
        if not token.strip("0"):
            return ""
        digest = hmac.digest(self._key, token.encode(errors="replace"), "sha256")
        return PREFIX + digest.hex()[:HASH_CHARACTERS]

    def is_named(self, battery: str) -> bool:
        return battery in self._names


def vehicle_at(place: str) -> str:
    """For one that is not known. The prefix lets one `[[battery]]` table match all vehicles."""
    return f"{PREFIX}at-{place[:80]}".rstrip()
