"""How SUMO was run: its options, and where the files that they name lie now."""

import glob
import html
import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Self
from urllib.parse import unquote

from closecall.errors import InputError, listing
from closecall.formats import xml
from closecall.formats.contents import only_file
from closecall.formats.text import decode, head

VEHICLES, PERSONS = "fcd-output", "person-fcd-output"

_OPTION = re.compile(r"""<([\w.-]+)\s+value\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_SYNONYMS = {"net": "net-file", "routes": "route-files", "additional": "additional-files"}
_TRUE = ("true", "1", "yes", "on", "x", "t")
_DEMAND = ("*.rou.xml*", "*.trips.xml*", "*.add.xml*")


class SumoRun:
    """The run that wrote the file `output`. Nothing need be known of it."""

    def __init__(self, output: Path | None, options: dict[str, str], folder: Path | None) -> None:
        self._output = output
        self._options = options
        self._folder = folder  # what the options' paths are relative to, if that is known

    @classmethod
    def of(cls, output: Path | None) -> Self:
        """From the comment that heads XML output, or from the configuration that names the file."""
        if output is None:
            return cls(None, {}, None)
        options = _options(output)
        if VEHICLES in options or PERSONS in options:
            return cls(output, options, None)
        for folder in output.absolute().parents[:2]:
            for configuration in sorted(folder.glob("*.sumocfg")):
                run = cls(output, _options(configuration), folder)
                if run.own_option:
                    return run
        return cls(output, {}, None)

    @property
    def is_known(self) -> bool:
        """Whether the run's options were found."""
        return bool(self._options)

    @property
    def own_option(self) -> str | None:
        """The option that names the output: `VEHICLES` or `PERSONS`."""
        own = self._output.name if self._output else ""
        named = {
            option: _path(self._options.get(option, "")).name for option in (VEHICLES, PERSONS)
        }
        if "output-prefix" in self._options:
            fitting = [option for option, name in named.items() if name and own.endswith(name)]
        else:
            fitting = [
                option for option, name in named.items() if name and own in (name, f"{name}.gz")
            ]
        return max(fitting, key=lambda option: len(named[option]), default=None)

    def is_set(self, option: str) -> bool | None:
        """The value of a switch; None if the run's options are not known."""
        return self._options.get(option, "").lower() in _TRUE if self._options else None

    def network(self, notices: list[str]) -> Path | None:
        """The network file."""
        if named := self._inputs("net-file", notices):
            return named[0]
        if self._output is None:
            return None
        if beside := only_file(self._output.parent, "*.net.xml*"):
            return beside
        networks = self.beside("net")
        if len(networks) > 1:
            notices.append(f"choose the network with --map: {listing(n.name for n in networks)}")
        return networks[0] if len(networks) == 1 else None

    def demand(self, notices: list[str]) -> list[Path]:
        """The files that may define vehicles and their types."""
        named = self._inputs("additional-files", notices) + self._inputs("route-files", notices)
        if named or self._output is None:
            return named
        usual = sorted(path for pattern in _DEMAND for path in self._output.parent.glob(pattern))
        return usual or self.beside("routes", "additional")

    def additionals(self) -> list[Path]:
        """The additional files that it is known to have run with."""
        return self._inputs("additional-files", [])

    def written(self, name: str, asker: Path) -> Path | None:
        """The output that the additional file `asker` asked for under this `name`."""
        path = _path(name)
        prefixed = path.parent / (self._options.get("output-prefix", "") + path.name)
        return self._find(str(asker.parent / prefixed))

    def other_output(self, notices: list[str]) -> Path | None:
        """The persons' file for the vehicles' file, and the other way round."""
        own = self.own_option
        if self._output is None or PERSONS not in self._options:
            return None
        other = self._options.get(VEHICLES if own == PERSONS else PERSONS)
        if not other:
            return None
        prefix = self._output.name.rpartition(_path(self._options[own]).name)[0] if own else ""
        found = self._find(str(_path(other).parent / (prefix + _path(other).name)))
        if found is None:
            notices.append(f"a part of the traffic is missing: SUMO wrote it to {other}")
        return None if found is None or found.samefile(self._output) else found

    def _inputs(self, option: str, notices: list[str]) -> list[Path]:
        names = [name.strip() for name in self._options.get(option, "").split(",") if name.strip()]
        found = {name: self._find(name) for name in names}
        if lost := [name for name, path in found.items() if path is None]:
            notices.append(f"SUMO ran with {listing(lost)}, which must be put beside the output")
        return [path for path in found.values() if path]

    def _find(self, name: str) -> Path | None:
        """A file that the options name relative to where SUMO ran, though all may have moved."""
        assert self._output is not None
        beside = self._output.absolute().parent
        path = _path(name)
        written = _path(self._options.get(self.own_option or VEHICLES, "")).parent
        places = [self._folder / path] if self._folder else []
        with suppress(OSError, ValueError):  # a damaged name may be too long for a path
            # The two paths lead apart from some folder, which lies that far above the output.
            shared = next(filter(path.is_relative_to, (written, *written.parents)), None)
            if shared and ".." not in (below := written.relative_to(shared).parts):
                places.append(beside.joinpath(*[".."] * len(below), path.relative_to(shared)))
            places += [beside / path, beside / path.name, beside.parent / path]
            if ".." in written.parts and not path.is_absolute():  # SUMO ran in a sibling folder
                places += filter(None, [only_file(beside.parent, f"*/{glob.escape(str(path))}")])
            for place in places:
                for candidate in (place, Path(f"{place}.gz")):
                    if candidate.is_file():
                        return candidate.resolve()
        return None

    def beside(self, *roots: str) -> list[Path]:
        """The XML files in the output's folder that have one of these `roots`."""
        if self._output is None:
            return []
        documents = sorted(self._output.parent.glob("*.xml*"))
        return [path for path in documents if xml.root_tag(head(path)) in roots]


def _options(path: Path) -> dict[str, str]:
    start = head(path)
    if b"<" not in start[:16]:
        return {}
    try:
        text = decode(start)
    except InputError:
        return {}
    return {
        _SYNONYMS.get(name, name): unquote(html.unescape(double or single))
        for name, double, single in _OPTION.findall(text)
    }


def _path(name: str) -> Path:
    """A path as it was written on any system."""
    return Path(PureWindowsPath(name).as_posix())
