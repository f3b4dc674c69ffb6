"""What the user asked for, turned into the library's arguments."""

import csv
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import typer

import ppl_models
from inference.cli.flags import (
    Job,
    Lasting,
    OfFile,
    OfMDGMM,
    OfRelation,
    OfSIRM,
    OfTable,
    OfViews,
    Running,
    Texts,
    Tuning,
)
from inference.engines.base import Engine
from inference.text import quoted
from ppl_models.data.files.folder import is_parquet_folder
from ppl_models.data.files.reading import Reading
from ppl_models.errors import InputError, check_positive
from ppl_models.model import Model

_SPELLED = {
    "types": "type",
    "names": "name",
    "covariates": "covariate",
    "multinomials": "multinomial",
    "directed": "directed or --undirected",
    "degree_corrected": "degree-corrected or --no-degree-corrected",
}
_MODELS = {Job.cluster: OfMDGMM, Job.cocluster: OfViews, Job.network: OfSIRM}


@dataclass(frozen=True)
class Request(Running, Lasting, Tuning, OfMDGMM, OfViews, OfSIRM, OfTable, OfRelation, OfFile):
    """The options of any command. One that the command lacks keeps its default."""

    arguments: Sequence[str]
    file: str = ""
    absent_as_gaps: bool = False

    @classmethod
    def of(cls, context: typer.Context) -> "Request":
        """Gather a command's options."""
        names = {field.name for field in fields(cls)}
        given = {k: v for k, v in context.params.items() if k in names and v not in (None, (), [])}
        request = cls(context.obj, **given)
        for name in ("header", "index"):
            if name in given and given.get(f"no_{name}"):
                raise InputError(f"--{name} and --no-{name} contradict each other. Give one.")
        if request.start is not None and request.alternative:
            raise InputError("--start takes the place of a search, so there is no --alternative.")
        if request.alternative and request._given(Lasting):
            raise InputError(
                "--alternative makes two fits, so it takes no --time-limit or --checkpoint."
            )
        if request.time_limit is not None:
            check_positive("--time-limit", request.time_limit)
        if request.jobs == 0:
            raise InputError("--jobs must be a number of processes, or -1 for every core, not 0.")
        return request

    def folder(self, command: str) -> Path:
        """Return the folder for results."""
        stem = Path(Path(self.file).absolute().name.removesuffix(".gz")).stem
        return Path(self.out or f"{stem}-{command}").expanduser()

    @property
    def inputs(self) -> list[Path]:
        """The files that the command reads, which no result may replace."""
        return [
            Path(own).expanduser() for own in (self.file, self.attributes, self.checkpoint) if own
        ]

    @property
    def sharded(self) -> bool:
        """Whether the data is a folder of Parquet files."""
        return is_parquet_folder(Path(self.file).expanduser())

    def chosen_seed(self) -> int:
        """Return the seed that was given, or else the checkpoint's, or else a new one."""
        seed = self.seed
        if seed is None and self.checkpoint is not None:
            from inference.core.checkpoint import Checkpoint

            seed = Checkpoint(self.checkpoint).seed
        return secrets.randbelow(10**6) if seed is None else seed

    def command(self, seed: int) -> str:
        """Return the command line that repeats this run."""
        seeded = ["--seed", str(seed)] if self.seed is None else []
        return " ".join(
            map(quoted, ["ppl-models", self.arguments[0], *seeded, *self.arguments[1:]])
        )

    def reading(self, *, relation: bool) -> Reading:
        """Begin to read the file, and refuse options that are for the other kind of data."""
        for name in self._given(OfTable, OfMDGMM) if relation else self._given(OfRelation):
            kinds = ("a table", "a network") if relation else ("a network", "a table")
            raise InputError(
                "{} is for {}, and this file is read as {}.".format(_flag(name), *kinds)
            )
        header = False if self.no_header else self.header
        codes = dict[str, tuple[str, ...]]()
        missing = []
        for marker in self.missing or ():
            name, _, text = map(str.strip, marker.rpartition("="))
            if name and text and not relation:
                codes[name] = (*codes.get(name, ()), text)
            else:
                missing.append(marker)
        options = self.encoding, self.separator, self.decimal, header, self.sheet
        return Reading(self.file, *options, missing or None, codes)

    @property
    def identifier(self) -> Any:
        """The readers' ``index``."""
        return False if self.no_index else self.index

    @property
    def ends(self) -> list[str] | None:
        """The readers' ``columns``."""
        return None if self.columns is None else _split(self.columns)

    def cluster_names(self) -> dict[int, str]:
        """Return the names that --name gives, by cluster."""
        names = _assigned("--name", "N=NAME", self.names)
        for number in (number for number in names if not number.isdecimal()):
            raise InputError(f"--name takes a cluster's number, as in 0=Loyal, not {number!r}.")
        return {int(number): name for number, name in names.items()}

    def read(self, *, relation: bool, folders: bool = False) -> tuple[Any, Reading]:
        """Return the file's `Loaded` table or its `Relation`, and how it was read."""
        from ppl_models.data.read_table import load_table

        reading = self.reading(relation=relation)
        if relation:
            from ppl_models.data.read_relation import load_relation

            form: Any = self.form and str(self.form)
            links = self.directed, self.bipartite, self.self_loops
            return load_relation(reading, form, *links, self.ends, None, self.attributes), reading
        trials = _assigned("--trials", "COLUMN=N", self.trials, last=True)
        levels = _assigned("--levels", "COLUMN=A,B,C", self.levels)
        groups = _assigned("--multinomial", "NAME=A,B,C", self.multinomials)
        table = load_table(
            reading,
            _assigned("--type", "COLUMN=TYPE", self.types, last=True),
            {name: _split(value) for name, value in levels.items()},
            {name: _whole("--trials", value) for name, value in trials.items()},
            {name: _split(value) for name, value in groups.items()},
            self.ignore or (),
            self.identifier,
            weights=self.weights,
            covariates=self.covariates or (),
            known=self.known,
            counts=self.counts,
            describe=list(dict.fromkeys(self.describe or ())),
            numbered=True,
            folders=folders,
        )
        return table, reading

    def model(self, job: Job) -> Model[Any]:
        """Return the model that a command fits."""
        for name in self._given(*(group for own, group in _MODELS.items() if own is not job)):
            raise InputError(f"{_flag(name)} has no use with --model {job}.")
        if job is Job.cocluster:
            return ppl_models.MultipleCoClustering(**self._given(OfViews))
        limits = {
            n: v
            for n, v in self._given(_MODELS[job]).items()
            if n in ("max_clusters", "truncation")
        }
        if job is Job.network:
            corrected = bool(self.degree_corrected)
            return ppl_models.SIRM(
                not self.no_relevance, degree_corrected=corrected, weighted=self.weighted, **limits
            )
        clusters: Any = self.clusters or "auto"
        clusters = clusters if clusters in ("auto", "prune") else _whole("--clusters", clusters)
        if self.latent_classes:
            return ppl_models.MDGMM.latent_classes(clusters, **limits)
        return ppl_models.MDGMM(clusters, mute=not self.no_muting, **limits)

    def tuned(self, engines: Sequence[Engine]) -> list[Engine]:
        """Give each engine the settings that it has, and refuse one that none has."""
        given = self._given(Tuning)
        for name in (name for name in given if not any(hasattr(own, name) for own in engines)):
            names = " or ".join(type(engine).__name__ for engine in engines)
            raise InputError(
                f"{_flag(name)} has no use with {names}. Leave it out, or give --method."
            )
        settings: list[Any] = list(engines)
        return [
            replace(own, **{n: v for n, v in given.items() if hasattr(own, n)}) for own in settings
        ]

    def _given(self, *groups: type) -> dict[str, Any]:
        names = (name for group in groups for name in group.__annotations__)
        return {n: getattr(self, n) for n in names if getattr(self, n) != getattr(Request, n)}


def _flag(name: str) -> str:
    return "--" + _SPELLED.get(name, name.replace("_", "-"))


def _assigned(flag: str, shape: str, items: Texts, *, last: bool = False) -> dict[str, str]:
    """Split each NAME=VALUE. ``last`` is for a value that holds no "=", so that any name may."""
    assigned = {}
    for item in items or ():
        at = item.rfind("=") if last else item.find("=", 1)
        if at < 1 or at == len(item) - 1:
            raise InputError(f"{flag} takes {shape}, not {item!r}.")
        if item[:at].strip() in assigned:
            raise InputError(f"{flag} names {item[:at]!r} twice. Keep one.")
        assigned[item[:at].strip()] = item[at + 1 :].strip()
    return assigned


def _split(text: str) -> list[str]:
    row = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    return [part.strip() for part in row]


def _whole(flag: str, text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{flag} needs a whole number from 1, not {text!r}.")
    return int(text)
