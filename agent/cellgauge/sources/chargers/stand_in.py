"""What stands in a battery's id for a connector that was named before we listened."""

import re
import zlib

STAND_IN = re.compile(r"tx[0-9a-f]{8}")


def stand_in_for(transaction_id: str) -> str:
    return f"tx{zlib.crc32(transaction_id.encode(errors='replace')):08x}"
