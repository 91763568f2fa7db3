"""The client: a method for each call, and those that take several calls."""
from collections.abc import Sequence

from kith.calls import Calls

MAX_KEYS_PER_CALL = 2000


class Client(Calls):
    """Writes get a request id, and calls that lose their server go to the next front end."""

    def get_all_values(self, name: str, keys: Sequence[bytes]) -> tuple[int, list[bytes | None]]:
        """A dataset's live version, and its value for each key, however many calls that takes."""
        version = 0
        values: list[bytes | None] = []
        while version == 0 or len(values) < len(keys):
            wanted = keys[len(values):len(values) + MAX_KEYS_PER_CALL]
            page = self.get_values(dataset=name, keys=wanted, version=version)
            version = page.version
            values += [entry.value if entry.HasField("value") else None for entry in page.entries]
        return version, values
