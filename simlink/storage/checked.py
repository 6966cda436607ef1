"""HDF5 groups that check each object as it is opened, so that opening a file costs the same whatever it holds.

Names are listed in their stored order and sorted here. To list them in any other order HDF5 fills a table, and when it
meets damage half way it frees the unfilled entries too, which crashes the process.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import h5py
from h5py import h5, h5a, h5d, h5l

from simlink.errors import StorageError

MAX_ARRAY_BYTES = 2**40
MAX_CHUNK_BYTES = 2**30
_MAX_SOFT_LINKS = 16
_MAX_DEPTH = 100


class _Link(NamedTuple):
    name: bytes
    kind: int
    address: int


class CheckedGroup(h5py.Group):
    """A group that never leads into another file, nor to an array past the limits."""

    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, h5py.Reference):
            return _checked(super().__getitem__(name))
        return _follow(self, _encoded(name), _MAX_SOFT_LINKS)

    def __contains__(self, name: Any) -> bool:
        first, _, rest = _encoded(name).strip(b"/").partition(b"/")
        group = _root(self) if _encoded(name).startswith(b"/") else self
        if not first or not group.id.links.exists(first):
            return not first and bool(name)
        return not rest or (isinstance(child := group[first], h5py.Group) and rest in child)

    def __iter__(self) -> Iterator[str]:
        return (_decoded(link.name) for link in _links(self))


class CheckedFile(CheckedGroup, h5py.File):
    """A file whose root is such a group."""

    __init__ = h5py.File.__init__
    __repr__ = h5py.File.__repr__


def walk_arrays(group: h5py.Group, *, distinct: bool = False) -> Iterator[tuple[str, h5py.Dataset]]:
    """Every array below a group, with its path from there. With `distinct`, one with several names comes once."""
    seen: set[int] = set()

    def below(parent: h5py.Group, prefix: str, depth: int) -> Iterator[tuple[str, h5py.Dataset]]:
        if depth > _MAX_DEPTH:
            raise StorageError(f"{group.file.filename}: its groups are nested past the limit of {_MAX_DEPTH} levels")
        for name, kind, address in _links(parent):
            if kind == h5l.TYPE_SOFT or (kind == h5l.TYPE_HARD and address in seen):
                continue
            node = _follow(parent, name, 0)
            if distinct or isinstance(node, h5py.Group):  # A group may hold itself.
                seen.add(address)
            if isinstance(node, h5py.Group):
                yield from below(node, f"{prefix}{_decoded(name)}/", depth + 1)
            elif isinstance(node, h5py.Dataset):
                yield prefix + _decoded(name), node

    return below(group, "", 0)


def attribute_names(node: h5py.HLObject) -> list[str]:
    """What iterating over `node.attrs` gives, without its crash on damage."""
    names: list[bytes] = []
    h5a.iterate(node["/"].id if isinstance(node, h5py.File) else node.id, names.append, order=h5.ITER_NATIVE)
    return [_decoded(name) for name in sorted(names)]


def _links(group: h5py.Group) -> list[_Link]:
    """By name, with numbers first and in their own order."""
    links: list[_Link] = []
    group.id.links.iterate(
        lambda name, link: links.append(_Link(name, link.type, link.u)), info=True, order=h5.ITER_NATIVE
    )
    return sorted(links, key=lambda link: (len(link.name) if link.name.isdigit() else math.inf, link.name))


def _follow(group: h5py.Group, path: bytes, soft_links: int) -> Any:
    """Take one link at a time, since HDF5 would follow any link on the way."""
    node = _root(group) if path.startswith(b"/") else group
    for name in (part for part in path.split(b"/") if part not in (b"", b".")):
        links = node.id.links if isinstance(node, h5py.Group) else None
        if links is None or not links.exists(name):
            return h5py.Group.__getitem__(group, path)  # Raises h5py's own KeyError.
        kind = links.get_info(name).type
        if kind == h5l.TYPE_HARD:
            node = _checked(h5py.Group.__getitem__(node, name))
        elif kind != h5l.TYPE_SOFT:
            raise StorageError(
                f"{group.file.filename}: {_decoded(name)} is a link to another file, which is never followed; "
                "copy the data into this file"
            )
        elif soft_links:
            node = _follow(node, links.get_val(name), soft_links - 1)
        else:
            raise StorageError(f"{group.file.filename}: the link {_decoded(name)} leads in a circle")
    return node


def _root(group: h5py.Group) -> CheckedGroup:
    return CheckedGroup(h5py.h5g.open(group.id, b"/"))


def _checked(node: Any) -> Any:
    if isinstance(node, h5py.Group):
        return CheckedGroup(node.id)
    if isinstance(node, h5py.Dataset) and (fault := _array_fault(node)):
        raise StorageError(f"{node.file.filename}: {node.name.lstrip('/')} {fault}")
    return node


def _array_fault(array: h5py.Dataset) -> str | None:
    storage = array.id.get_create_plist()
    layout = storage.get_layout()
    if layout == h5d.VIRTUAL or storage.get_external_count():
        return "keeps its data in another file; copy the data into this file"
    width = array.id.get_type().get_size()
    if math.prod(array.shape or ()) * width > MAX_ARRAY_BYTES:
        return f"has shape {array.shape}, past the limit of 1 TiB an array"
    if layout == h5d.CHUNKED and math.prod(storage.get_chunk()) * width > MAX_CHUNK_BYTES:
        return f"has chunks of {array.chunks}, past the limit of 1 GiB"
    return None


def _encoded(name: str | bytes) -> bytes:
    return name.encode(errors="surrogateescape") if isinstance(name, str) else name


def _decoded(name: bytes) -> str:
    return name.decode(errors="surrogateescape")
