"""How numbers are written, and the names that say what a column or a row holds. Patterns match a whole `plain` name."""

import math
import re

MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>"})

_THING = (
    "(gene|transcript|tx|exon|feature|target|probe|peak|region|locus|site|otu|asv|taxon|taxonomy|protein|mirna|sgrna)"
)
_REGISTRY = "(ensembl|entrez|ncbi|hgnc|mgi|refseq|uniprot|external)"
_LABEL = "(id|name|symbol|accession)s?"
_IDENTIFIER = f"{_THING}?{_LABEL}|{_REGISTRY}{_THING}?({_LABEL})?|identifier|rownames?|position|unnamed0"

FEATURE = re.compile(f"{_IDENTIFIER}|{_THING}s?|index")
CHROMOSOME = re.compile("(chr|chrom|chromosome|contig|scaffold)(id|name)?|seq(id|names?)")
ANNOTATION = re.compile(
    f"{_IDENTIFIER}|{CHROMOSOME.pattern}|({_THING}|exonic|eff|effective|merged|union)?(length|len|width)(bp|kb)?"
    f"|{_THING}?(strand|biotype|description)|{_THING}(type|size)|taxid|taxonomy|notes?|comments?"
)
COORDINATE = re.compile(f"({_THING}|chr|chrom)?(start|end|stop)(pos|position|bp)?")
# Usually derived from the counts or the genome, but a sample could bear such a name: GC cells, total RNA.
DOUBTFUL = re.compile(
    f"{FEATURE.pattern}|{COORDINATE.pattern}|pos|tss|size|type"
    "|(percent|percentage|gene)*gc(content|percent)?|(grand|row)?(total|sum)(counts?|reads)?"
    "|(base)?mean|average|median|log2?(fc|foldchange)|lfcse|stat|[pq]val(ue)?|padj|fdr|score|.*(tpm|[fr]pkm|cpm).*"
)
# The last word of a heading, as in "contig_id", "runID" or "A_frac", that makes it an identifier or a derived value.
_NOT_COUNTED = re.compile(
    r"(?:.*[\W_](?i:ids?|accession|number|index|rank|length|frac(tion)?|prop(ortion)?|pct|percent(age)?|ratio|abundance"
    r"|rel(ative)?|norm(ali[sz]ed)?|scaled|log\d*|mean|avg|sd|sum)|.*[a-z]I[Dd]|(?i:frac(tion)?|pct|percent)[\W_].*|.*%\)?)"
)
# A heading that every file of a pipeline has, so that it names no sample.
ANY_SAMPLE = re.compile("(raw|read)?counts?|(num)?reads|(expected|est)counts?|newestreads|value")
ESTIMATE = re.compile("expectedcount|numreads|estcounts|newestreads")
# One sample of RSEM, salmon or kallisto, and of Bracken.
BESIDE_ESTIMATE = re.compile("tpm|krakenassignedreads")

STAR_ROWS = frozenset({"N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"})
OLD_HTSEQ_ROWS = frozenset({"no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"})
HTSEQ_ROWS = frozenset(f"__{name}" for name in OLD_HTSEQ_ROWS)
SUMMARY_ROW = re.compile(
    r"(grand ?)?(totals?|sum)([ _]?(reads|counts?))?:?|(un(mapped|aligned|assigned)|not[ _]\w+ed)([ _]\w+)?|\*"
)
GDC_STRANDS = ("unstranded", "stranded_first", "stranded_second")


def plain(name: str) -> str:
    """Without case and punctuation: "Gene ID" and "gene_id" are one name."""
    return re.sub(r"[\W_]", "", name.lower())


def is_doubtful(name: str) -> bool:
    return is_a(DOUBTFUL, name) or _NOT_COUNTED.fullmatch(name) is not None


def is_a(kind: re.Pattern[str], name: str) -> bool:
    return kind.fullmatch(plain(name)) is not None


_GROUPING = {".": ",'’ \u00a0\u202f", ",": ".'’ \u00a0\u202f"}
_NUMBER = {
    mark: re.compile(rf"[-+]?((\d+|[1-9]\d?\d?([{grouping}]\d\d\d)+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")
    for mark, grouping in _GROUPING.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", grouping) for mark, grouping in _GROUPING.items()}


def looks_numeric(cell: str) -> bool:
    return cell.isdecimal() or any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def value_of(cell: str, decimal: str) -> float:
    """NaN for a missing value, and infinity for a cell that is no number with this decimal mark."""
    if cell in MISSING:
        return math.nan
    return float(cell.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(cell) else math.inf
