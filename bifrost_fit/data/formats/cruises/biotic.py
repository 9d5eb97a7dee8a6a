"""The cod of a cruise that have a record of their stomach, from NMD Biotic version 3: as XML, or as StoX's R tables.

The names are those of the format's schema, nmdbioticv3.1.xsd. It has lengths in metres, and all weights in kg. Its
`weightresolution` is the precision of a weight, and not its unit.
"""

import re
from typing import Any, NamedTuple
from xml.parsers import expat

import pandas as pd

from bifrost_fit.data.formats.cruises import r_tables
from bifrost_fit.data.formats.cruises.archives import File
from bifrost_fit.data.problems import Unreadable

COD = "164712"
KEYS = {
    "mission": ("missiontype", "startyear", "platform", "missionnumber"),
    "fishstation": ("serialnumber",),
    "catchsample": ("catchsampleid",),
    "individual": ("specimenid",),
    "agedetermination": ("agedeterminationid",),
    "prey": ("preysampleid",),
    "preylengthfrequencytable": (),
}
"""The attributes that tell each kind of element from its siblings."""
CRUISE, HAUL = list(KEYS["mission"]), [*KEYS["mission"], "serialnumber"]
FISH = [*HAUL, "catchsampleid", "specimenid"]
_FIELDS = {
    "mission": (),
    "fishstation": ("stationstartdate", "latitudestart", "longitudestart"),
    "catchsample": ("catchcategory",),
    "individual": (
        *("individualproducttype", "individualweight", "length", "maturationstage"),
        *("stomachfillfield", "stomachfilllab", "preferredagereading"),
    ),
    "agedetermination": ("age",),
    "prey": ("preycategory", "preyforeignobject", "source", "totalweight"),
    "preylengthfrequencytable": ("lengthintervalstart", "lengthintervalcount"),
}
_PARENTS = {"agedetermination": "individual", "prey": "individual", "preylengthfrequencytable": "prey"}
_PARENTS |= {"fishstation": "mission", "catchsample": "fishstation", "individual": "catchsample"}
_CHUNK, _LONGEST_PIECE, _LONGEST_VALUE, _DEEPEST = 2**20, 2**23, 1000, 20
_AGAIN = "Fetch the cruise again, as NMD Biotic version 3."


class Records(NamedTuple):
    """The values are as the file has them. Each row has the keys of its fish, and its `file` and `line`."""

    cod: pd.DataFrame
    ages: pd.DataFrame
    prey: pd.DataFrame
    prey_lengths: pd.DataFrame


_OF_RECORDS = ("individual", "agedetermination", "prey", "preylengthfrequencytable")


def _columns(kind: str) -> list[str]:
    """Return the columns of the table for one kind of element."""
    own = [*KEYS["prey" if kind == "preylengthfrequencytable" else kind], *_FIELDS[kind]]
    above = [*_FIELDS["fishstation"], "catchcategory"] if kind == "individual" else []
    return list(dict.fromkeys([*FISH, *own, *above, "line"]))


def _records(tables: dict[str, Any], file: File) -> Records:
    return Records(*(pd.DataFrame(tables[x]).reindex(columns=_columns(x)).assign(file=str(file)) for x in _OF_RECORDS))


def _is_sampled_cod(fish: dict[str, Any], has_prey: bool) -> bool:
    is_cod = str(fish.get("catchcategory")).split(".")[0] == COD
    return is_cod and (has_prey or "stomachfillfield" in fish or "stomachfilllab" in fish)


class _Stream:
    """Collects the rows as the parser goes by. It holds one haul at a time, so a file may be of any size."""

    def __init__(self, file: File) -> None:
        self.file, self.rows = file, {kind: list[dict[str, Any]]() for kind in _OF_RECORDS}
        self.tags, self.open, self.text = list[str](), list[dict[str, Any]](), list[str]()
        self.parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text, parser.StartDoctypeDeclHandler = True, self._refuse_entities
        parser.StartElementHandler, parser.EndElementHandler = self._start_of_root, self._end

    def _fault(self, message: str, remedy: str = _AGAIN) -> Unreadable:
        return Unreadable(self.file, message, remedy, self.parser.CurrentLineNumber)

    def _refuse_entities(self, *_: Any) -> None:
        raise self._fault("It has a DOCTYPE, which can declare entities. NMD Biotic has none.", "Delete the DOCTYPE.")

    def _start_of_root(self, name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(" ")
        if tag not in ("mission", "missions"):
            raise self._fault("This XML is not a cruise in NMD Biotic.", "Give a file from the folder input/biotic.")
        if space and not re.search(r"/nmdbiotic/v3(\.\d+)?/?$", space):
            raise self._fault(f"Its format is {space[:80]}, and only NMD Biotic version 3 is read.")
        self.parser.StartElementHandler = self._start
        self._start(name, attributes)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, parent = name.rpartition(" ")[2], self.tags[-1] if self.tags else None
        self.tags.append(tag)
        if tag in KEYS:
            if (
                parent not in ((None, "missions") if tag == "mission" else (_PARENTS[tag],))
                or len(self.tags) > _DEEPEST
            ):
                raise self._fault(f"<{tag}> is in the wrong place.")
            element: dict[str, Any] = {key: attributes.get(key, "").strip() for key in KEYS[tag]}
            self.open.append(element | {"line": self.parser.CurrentLineNumber, "inside": []})
        elif tag in _FIELDS.get(parent or "", ()):
            self.text.clear()
            self.parser.CharacterDataHandler = self._characters
        elif len(self.tags) > _DEEPEST:
            raise self._fault("Its elements are nested too deeply.")

    def _characters(self, text: str) -> None:
        self.text.append(text)
        if sum(map(len, self.text)) > _LONGEST_VALUE:
            raise self._fault(f"The value of <{self.tags[-1]}> is too long.")

    def _end(self, name: str) -> None:
        tag = self.tags.pop()
        if tag in KEYS:
            self._close(tag, self.open.pop())
        elif self.tags and tag in _FIELDS.get(self.tags[-1], ()):
            self.parser.CharacterDataHandler = None
            if tag in self.open[-1]:
                raise self._fault(f"<{tag}> is given twice.")
            if value := "".join(self.text).strip():
                self.open[-1][tag] = value

    def _close(self, kind: str, element: dict[str, Any]) -> None:
        """Hand an element to its parent. A haul is whole when it closes, whatever the order of its parts."""
        if kind == "fishstation":
            self._keep(element, self.open[-1])
        elif kind != "mission":
            self.open[-1]["inside"].append((kind, element))

    def _keep(self, haul: dict[str, Any], cruise: dict[str, Any]) -> None:
        for _, sample in haul["inside"]:
            for _, individual in sample["inside"]:
                fish, parts = cruise | haul | sample | individual, individual["inside"]
                if not _is_sampled_cod(fish, any(kind == "prey" for kind, _ in parts)):
                    continue
                keys = {key: fish[key] for key in FISH}
                self.rows["individual"].append(fish | {"inside": None})
                for kind, part in parts:
                    self.rows[kind].append(keys | part | {"inside": None})
                    for _, length in part["inside"]:
                        self.rows["preylengthfrequencytable"].append(keys | part | length | {"inside": None})


def read_xml(file: File) -> Records:
    """Return the records of an XML file."""
    stream, given = _Stream(file), 0
    with file.opened() as source:
        try:
            while chunk := source.read(_CHUNK):
                stream.parser.Parse(chunk)
                given += len(chunk)
                if given - stream.parser.CurrentByteIndex > _LONGEST_PIECE:
                    raise Unreadable(file, "It has a tag or a comment of several megabytes.", _AGAIN)
            stream.parser.Parse(b"", True)
        except Unreadable:
            raise
        except expat.ExpatError as error:
            message = f"The XML is damaged or cut short ({expat.ErrorString(error.code)})."
            raise Unreadable(file, message, _AGAIN, error.lineno) from None
        except (LookupError, ValueError) as error:
            raise Unreadable(file, f"Its encoding cannot be read ({error}).", "Save it as UTF-8.") from None
    return _records(stream.rows, file)


def is_xml_of_a_cruise(file: File) -> bool:
    """Return whether an XML file starts as NMD Biotic does, of any version."""
    return bool(re.search(rb"nmdbiotic|<(\w+:)?missions?\b", file.start().replace(b"\0", b"")))


def read_r_tables(file: File) -> Records | None:
    """Return the records of what StoX's ReadBiotic gives, saved from R; or None if the file holds something else."""
    wanted = frozenset(name for kind in KEYS for name in (*KEYS[kind], *_FIELDS[kind]))
    frames = r_tables.read_frames(file, wanted)
    parts = {kind: [x for path, x in frames if path[-1:] == (kind,) and len(x)] for kind in KEYS}
    if not all(parts[kind] for kind in ("fishstation", "catchsample", "individual")):
        return None
    tables = {}
    for kind, found in parts.items():
        keys = {"fishstation": HAUL, "catchsample": FISH[:-1]}.get(
            kind, _columns(kind) if kind != "individual" else FISH
        )
        table = pd.concat(found or [pd.DataFrame()]).reindex(columns=list(dict.fromkeys([*keys, *_FIELDS[kind]])))
        tables[kind] = table.assign(**{key: as_code(table[key]) for key in table if key in FISH})
    fish = tables["individual"].merge(tables["catchsample"], on=FISH[:-1])
    fish = fish[as_code(fish["catchcategory"]).str.split(".").str[0] == COD].merge(tables["fishstation"], on=HAUL)
    with_prey = pd.MultiIndex.from_frame(fish[FISH]).isin(pd.MultiIndex.from_frame(tables["prey"][FISH]))
    cod = tables["individual"] = fish[with_prey | fish[["stomachfillfield", "stomachfilllab"]].notna().any(axis=1)]
    return _records(tables | {x: tables[x].merge(cod[FISH].drop_duplicates()) for x in _OF_RECORDS[1:]}, file)


def as_code(values: pd.Series) -> pd.Series:
    """Return codes as text, whether R held them as text or as numbers. A missing one is blank."""
    text = {value: str(value).removesuffix(".0") for value in values.dropna().unique()}
    return values.map(text).astype(object).where(values.notna(), "")
