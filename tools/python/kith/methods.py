"""What the generated methods of calls.py are made of."""
from collections.abc import Callable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar, cast

from google.protobuf.message import Message

from kith.transport import Transport

Fields = ParamSpec("Fields")
Result = TypeVar("Result")


class Call(Generic[Fields, Result]):
    """Stands for a method that returns the response, or raises KithError."""

    def __init__(self, request: Callable[Fields, Message], response: type[Result]) -> None:
        self._request = request

    def __get__(self, client: Transport, owner: type) -> Callable[Fields, Result]:
        def call(*args: Fields.args, **fields: Fields.kwargs) -> Result:
            return cast(Result, client.call(self._request(*args, **fields)))
        return call


class Rows(Generic[Fields, Result]):
    """Stands for a method that yields the rows of every page. `limit` is the size of a page."""

    def __init__(self, request: Callable[Fields, Message], row: type[Result], field: str) -> None:
        self._request = request
        self._field = field

    def __get__(self, client: Transport, owner: type) -> Callable[Fields, Iterator[Result]]:
        def rows(*args: Fields.args, **fields: Fields.kwargs) -> Iterator[Result]:
            request: Any = self._request(*args, **fields)
            while True:
                page = client.call(request)
                yield from getattr(page, self._field)
                if not page.cursor:
                    return
                request.cursor = page.cursor
        return rows
