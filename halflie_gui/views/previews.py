"""The previews of one specimen, to step back and forth through."""

from ..live.maps import FieldImage

# At most 94 MB, at 9 bytes for each of 1,024² pixels.
_KEPT = 10


class Previews:
    """A short history of images, of which the later lie over the earlier."""

    def __init__(self) -> None:
        self._images: list[FieldImage] = []
        self._shown = 0

    @property
    def shown(self) -> list[FieldImage]:
        """The current preview, last, after the earlier ones that it does not hide."""
        stack: list[FieldImage] = []
        for image in self._images[: self._shown]:
            hidden = [image.box.holds(old.box.lo) and image.box.holds(old.box.hi) for old in stack]
            stack = [old for old, gone in zip(stack, hidden, strict=True) if not gone]
            stack.append(image)
        return stack

    def add(self, image: FieldImage, first: bool = False) -> None:
        """Keep `image` as the latest, or as the `first`, and show up to the latest."""
        kept = self._images[1 - _KEPT :]
        self._images = [image, *kept] if first else [*kept, image]
        self._shown = len(self._images)

    def step(self, steps: int) -> None:
        """Move forward through the history, or back. A move past either end does nothing."""
        if 1 <= self._shown + steps <= len(self._images):
            self._shown += steps
