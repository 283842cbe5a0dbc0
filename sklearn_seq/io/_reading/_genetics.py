"""FASTA and phased VCF files as panels."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_seq._utils.checks import list_some
from sklearn_seq.io._reading._column import Column
from sklearn_seq.io._reading._formats import as_text, on_disk, parsing, require
from sklearn_seq.io._reading._missing import NaValues
from sklearn_seq.io._reading._options import find_names
from sklearn_seq.io._reading._panel import Panel, from_ragged, numbered_steps
from sklearn_seq.io._reading._source import Source

_NO_COPY = -2  # cyvcf2's second allele of a haploid call; -1 is an allele that was not called.
_VCF = re.compile(rb"##fileformat=VCF|BCF\x02")
# After a byte-order mark and comments, FASTA has a title that starts with >, and a line of letters.
_FASTA = re.compile(rb"(\xef\xbb\xbf)?\s*(;.*\s+)*>.*[\r\n]+[A-Za-z*.-]+[ \t]*([\r\n]|$)")


def read_genetics(source: Source, raw: bytes) -> Panel | None:
    """The panel in a VCF or FASTA file, or None if the file is neither."""
    if _VCF.match(raw):
        return _read_vcf(source, raw)
    return _read_fasta(source, raw) if _FASTA.match(raw) else None


def select_sites(source: Source, panel: Panel, columns: Any) -> Panel:
    """Apply the arguments `columns` and `na_values` to the sites."""
    source.options.check_layout(source.kind, has_times=False)
    na_values = NaValues(source.options.na_values, panel.steps, source.doubts)
    states, steps = panel.states, panel.steps
    if columns is not None:
        steps = list(map(str, find_names(panel.steps, columns, "columns")))
        states = states[:, pd.Index(panel.steps).get_indexer(steps)]
    if not na_values.by_column.keys().isdisjoint(steps):
        raise ValueError(f"in a {source.kind} file, give na_values= one list for all sites.")
    states = na_values.blank(states.without_unused(), None)
    return replace(panel, steps=steps, channels={"state": states})


def _read_fasta(source: Source, raw: bytes) -> Panel:
    source.kind = "FASTA"
    without_comments = re.sub(r"(?m)^;.*", "", as_text(source, raw).decode())
    ids, sequences = [], []
    for record in re.split(r"(?m)^\s*>", without_comments)[1:]:
        title, _, letters = record.partition("\n")
        ids.append("".join(title.split()[:1]))
        sequences.append("".join(letters.split()))
    if any(sequence != sequence.upper() for sequence in sequences):
        source.facts.append("Lower-case letters were read as capitals.")
    states = from_ragged([sequence.upper() for sequence in sequences])
    unknown = sorted(set(states.values) & {"N", "-", ".", "?"})
    if unknown and set(states.values) <= set("ACGTUNRYSWKMBDHV-.?"):  # In a protein, N is known.
        source.facts.append(f"Unless na_values= names them, {list_some(unknown)} count as states.")
    layout = "a row per record, a step per letter"
    steps = numbered_steps(states.positions.shape[1])
    return Panel(layout, pd.Index(ids, name="id"), steps, {"state": states})


def _read_vcf(source: Source, raw: bytes) -> Panel:
    """Read a row per haplotype and a step per site. A state numbers an allele, with 0 for REF."""
    source.kind = "VCF"
    cyvcf2 = require("cyvcf2", "VCF", extra="vcf")
    sites, calls, has_phase_sets = [], [], False
    with on_disk(raw) as path, parsing("VCF"):
        reader = cyvcf2.VCF(path)
        people = list(reader.samples)
        for variant in reader if people else []:
            sites.append(
                (variant.CHROM, variant.POS, variant.ID, variant.REF, ",".join(variant.ALT))
            )
            calls.append(variant.genotype.array() if "GT" in variant.FORMAT else None)
            has_phase_sets |= "PS" in variant.FORMAT
        reader.close()
    if not calls:
        raise ValueError("it has no genotypes; give a VCF with samples and sites.")
    names = _name_sites(pd.DataFrame(sites, columns=["chrom", "pos", "id", "ref", "alt"]), source)
    # A site's call has a row per person: one or two alleles, and then whether they are phased.
    alleles = np.full((len(calls), len(people), 2), _NO_COPY, dtype=np.int16)
    for site, call, name in zip(alleles, calls, names, strict=True):
        if call is None or call.shape[1] > 3:
            raise ValueError(
                f"site {name} lacks GT, or has more than two alleles a person; remove it."
            )
        site[:, : call.shape[1] - 1] = call[:, :-1]
        is_unphased = (call[:, -1] == 0) & (site[:, 0] != site[:, 1]) & (call[:, -2] != _NO_COPY)
        if call.shape[1] == 3 and is_unphased.any():
            raise ValueError(
                f"{people[is_unphased.argmax()]} is unphased at {name}, so it is unknown which "
                "allele lies on which haplotype; phase the file first, with Beagle or SHAPEIT."
            )
    if has_phase_sets:
        source.doubts.append(
            "The file has phase sets (PS), and phase may not hold from one to the next; phase it "
            "as a whole, or give columns= within one set."
        )
    # A person has a second row if any second allele is known, or if no call is haploid.
    has_row = np.ones((len(people), 2), dtype=bool)
    has_row[:, 1] = (alleles[:, :, 1] >= 0).any(axis=0) | (alleles[:, :, 1] != _NO_COPY).all(axis=0)
    codes = np.maximum(alleles, -1)[:, has_row].T
    ids = pd.Index(np.repeat(people, has_row.sum(axis=1)), name="id")
    states = Column(codes, list(range(int(codes.max()) + 1)))
    rows = "two rows a person" if has_row.all() else "one row for a haploid sample"
    layout = f"haplotypes, with {rows} and a step per site; state 0 is the REF allele"
    return Panel(layout, ids, names, {"state": states})


def _name_sites(sites: pd.DataFrame, source: Source) -> list[str]:
    """Name the sites by their IDs if those tell them apart, and else by their positions."""
    if sites["chrom"].nunique() > 1:
        source.doubts.append(
            f"The chromosomes {list_some(sites['chrom'].unique())} were joined end to end; give "
            "columns= to take one."
        )
    if (sites.groupby("chrom")["pos"].diff() < 0).any():
        raise ValueError(
            "its sites are not in order of position; sort it first, as by bcftools sort."
        )
    places = sites["chrom"] + "_" + sites["pos"].astype(str)
    in_full = places + "_" + sites["ref"] + "_" + sites["alt"]
    for names in (sites["id"], places, in_full):
        if names.is_unique and names.notna().all():
            return names.tolist()
    raise ValueError(f"site {in_full[in_full.duplicated()].iloc[0]} is there twice; keep one.")
