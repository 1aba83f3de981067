"""Uploads, which go from the browser straight into memory.

Shiny's own pass through the disk, where a failed one stays, and their box keeps a state of its own.
"""

import secrets
from dataclasses import dataclass, field

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from jtite_jax.errors import InputError, printable

Files = dict[str, bytes]  # by name
ROUTE = "/upload/{ticket}"


@dataclass
class Delivery:
    """Files that were chosen together. They arrive one by one, and count only once all have."""

    sizes: dict[str, int]  # by name
    contents: list[bytes] = field(default_factory=list)
    ticket: str = field(default_factory=secrets.token_hex)

    @classmethod
    def of(cls, chosen: list[tuple[str, int]], megabytes: tuple[int, int]) -> "Delivery":
        """The limits are of each file, and of all."""
        sizes, (each, most) = dict(chosen), megabytes
        for name, size in sizes.items():
            if size > each * 2**20:
                raise InputError(printable(f"{name}: larger than the limit of {each} MB"))
        if sum(sizes.values()) > most * 2**20:
            raise InputError(f"Together these files are larger than the limit of {most} MB.")
        if len(sizes) < len(chosen):
            raise InputError("Two of these files have one name.")
        return cls(sizes)

    def files(self) -> Files:
        if list(map(len, self.contents)) != list(self.sizes.values()):
            raise InputError("The upload failed, and nothing of it is kept. Choose again.")
        return dict(zip(self.sizes, self.contents, strict=True))


async def receive_file(request: Request, awaited: dict[str, Delivery]) -> Response:
    try:
        content = await request.body()
    except ClientDisconnect:
        return Response(status_code=400)
    for delivery in awaited.values():
        is_open = len(delivery.contents) < len(delivery.sizes)
        if is_open and delivery.ticket == request.path_params["ticket"]:
            delivery.contents.append(content)
            return Response(status_code=204)
    return Response(status_code=410)  # other files were chosen since, or these were removed
