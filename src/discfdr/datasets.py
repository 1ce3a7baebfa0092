"""Public example data.

All but `studies` need the ``datasets`` extra and are downloaded on first use. To work offline, set the environment
variable ``DISCFDR_DATA`` to a folder that holds the original files; see docs/datasets.md.
"""

from itertools import product
from typing import TYPE_CHECKING

import pandas as pd

from discfdr._download import ROW_NAMES, Original, load, locate, read_r
from discfdr._r_experiment import read_experiment

if TYPE_CHECKING:
    from anndata import AnnData

__all__ = [
    "airway",
    "amnesia",
    "arabidopsis",
    "fission",
    "hiv",
    "impc",
    "lister",
    "pig_airway",
    "reactome",
    "studies",
    "ups1",
]

_DISCRETE_DATASETS = "cran/DiscreteDatasets/e669977625a4ff0ed432d85f84ad916885f4b0fa/data"


def studies() -> pd.DataFrame:
    """Ten studies of an adverse event among treated and control patients. Built in.

    The columns are ``study``, ``treated_events``, ``treated_none``, ``control_events`` and ``control_none``.
    The figures are from Table 1 of Heller & Gur (2012, arXiv:1112.4627).
    """
    return pd.DataFrame(
        {
            "study": range(1, 11),
            "treated_events": [1, 2, 1, 10, 0, 2, 8, 3, 5, 7],
            "treated_none": [15, 36, 14, 30, 20, 5, 16, 11, 12, 14],
            "control_events": [13, 12, 7, 12, 5, 7, 15, 7, 5, 5],
            "control_none": [3, 20, 6, 8, 18, 2, 12, 15, 10, 20],
        }
    )


def hiv() -> pd.DataFrame:
    """Mutations at 118 amino acid positions, among 73 HIV sequences of type C and 73 of type B.

    The columns are ``position`` (the row's number, from 1), ``type_c`` and ``type_b``.
    Study: Gilbert (2005, doi:10.1111/j.1467-9876.2005.00475.x). From the R package DiscreteDatasets; licence GPL-3.
    """
    sha256 = "b1beac394617c165f940d30ca877027a622bcc1c4bf43af24628a4684e8cbe22"
    columns = {"position": ROW_NAMES, "type_c": "TypeC", "type_b": "TypeB"}
    return load(Original(_DISCRETE_DATASETS, "hiv.rda", sha256, columns))


def amnesia() -> pd.DataFrame:
    """Reports of amnesia and of all other adverse reactions, for 2,446 drugs.

    The columns are ``drug``, ``amnesia`` and ``other``.
    Study: Heller & Gur (2012, arXiv:1112.4627), from reports to the UK's Medicines and Healthcare products
    Regulatory Agency (MHRA). From the R package DiscreteDatasets; licence GPL-3.
    """
    sha256 = "1d9e71b418c91b20586f59611fae62e378fd665e629305803a936cf40f26aa6b"
    columns = {"drug": ROW_NAMES, "amnesia": "AmnesiaCases", "other": "OtherAdverseCases"}
    return load(Original(_DISCRETE_DATASETS, "amnesia.rda", sha256, columns, ("drug",)))


def lister() -> pd.DataFrame:
    """Methylation counts at 3,525 Arabidopsis sites, in the reference line Col-0 and the mutant met1-3.

    The columns are ``site``, ``col0`` and ``met13``.
    Study: Lister et al. (2008, doi:10.1016/j.cell.2008.03.029). From the R package DiscreteDatasets; licence GPL-3.
    """
    sha256 = "a7899057e6aa8a33e45835b5e53b66e1c9fb5008d322919c5f71e73c650eef1c"
    columns = {"site": ROW_NAMES, "col0": "Col0_Counts", "met13": "Met13_Counts"}
    return load(Original(_DISCRETE_DATASETS, "listerdata.rda", sha256, columns, ("site",)))


def airway() -> pd.DataFrame:
    """RNA-seq counts of 63,677 genes in four human airway cell lines, each untreated and with dexamethasone.

    The columns are ``gene``, then ``control1``, ``dex1`` and so on to ``dex4``; the number is the cell line.
    Study: Himes et al. (2014). From the R package DiscreteDatasets; licence GPL-3.
    """
    sha256 = "e62c4b5b89b42fef4b258fb1c0f120361ddab3afdf1f548cfad6d1aff7cb1f16"
    columns = {"gene": ROW_NAMES}
    for line, run in enumerate((1039508, 1039512, 1039516, 1039520), 1):
        columns |= {f"control{line}": f"SRR{run}", f"dex{line}": f"SRR{run + 1}"}
    return load(Original(_DISCRETE_DATASETS, "airway.rda", sha256, columns, ("gene",)))


def arabidopsis() -> pd.DataFrame:
    """RNA-seq counts of 26,222 Arabidopsis genes in three mock-inoculated and three infected samples.

    The columns are ``gene``, ``mock1`` to ``mock3``, and ``hrcc1`` to ``hrcc3``.
    Study: Di, Schafer, Cumbie & Chang (2011). From the R package NBPSeq; licence GPL-2.
    """
    folder = "cran/NBPSeq/0b30098f016d10c514e7942402dd405c1e18a363/data"
    sha256 = "913b770dc7fe37500034a31a2a5e33b3133121200d7bfed546bc649902a50396"
    columns = {"gene": ROW_NAMES} | {name: name for name in ("mock1", "mock2", "mock3", "hrcc1", "hrcc2", "hrcc3")}
    return load(Original(folder, "arab.rda", sha256, columns, ("gene",)))


def fission() -> tuple[pd.DataFrame, pd.DataFrame]:
    """RNA-seq counts of 7,039 genes of fission yeast in a time course of stress: ``(counts, samples)``.

    ``counts`` is indexed by gene, and has a column for each of 36 samples. ``samples`` is the sheet for
    `df.discfdr.regression`, with the ``strain`` ("wt" or "mut") and the ``minute`` (0, 15, 30, 60, 120 or 180).
    Each combination has three cultures.
    Study: Leong et al. (2014). From the R package fission; licence LGPL.
    """
    folder = "bioc/fission/38746010e76fb1a24b3ec9257c27aba12406df4c/data"
    sha256 = "33d85d0c8f5f1394e2e1041479280b6b04f12f607b8a76f711a3c960f803ae34"
    counts, sheet = read_experiment(locate(Original(folder, "fission.RData", sha256, {})))
    samples = sheet[["strain", "minute"]].astype({"minute": "int64"}).rename_axis("sample")
    return counts.astype("int64").rename_axis(index="gene", columns=None), samples


def impc() -> pd.DataFrame:
    """266,952 phenotype comparisons of knockout mice with controls, each a 2 × 2 table per sex.

    The columns are ``centre``, ``gene`` and the eight counts ``{female,male}_{mutant,control}_{atypical,typical}``.
    The first call takes about half a minute to convert the file; later ones read a cached copy.
    Study: Karp et al. (2017, doi:10.1038/ncomms15475), on data of the International Mouse Phenotyping Consortium.
    From the sources of the R package DiscreteDatasets; licence GPL-3.
    """
    folder = "DISOhda/DiscreteDatasets/201e34d793cf894b7247a507a9162043f63e5b74/data-raw"
    sha256 = "75722faadf2ed0c35963b1728a2d095e824201a99176284eda0541567ee0f32c"
    columns = {"centre": "Organisation.Name", "gene": "Gene.Symbol"}
    for words in product(("Female", "Male"), ("Mutant", "Control"), ("Atypical", "Typical")):
        columns["_".join(words).lower()] = ".".join(words)
    return load(Original(folder, "impc2015.RData", sha256, columns, ("centre", "gene")))


def ups1() -> pd.DataFrame:
    """Spectral counts of 697 proteins in 14 runs: yeast, with a mix of human proteins spiked in at two levels.

    The columns are ``protein``, then the runs, such as ``U2.2502.1``: the level (``U2`` is 200 fmol and ``U6`` 600),
    the batch and the replicate. Only the proteins with "HUMAN" in their names differ between the levels.
    Study: Gregori et al. (2012). From the R package msmsEDA; licence GPL-2.
    """
    folder = "bioc/msmsEDA/42fe18df12fdf7ab2608d70922ec99bf86f07ebb/data"
    sha256 = "88f3cb2c05e55ebbf255dd017e212de3a501a042bc10bf9ef1f2f08caf593e04"
    runs = [
        f"U{level}.{batch}.{i + 1}" for batch, n in (("2502", 4), ("0302", 3)) for level in (2, 6) for i in range(n)
    ]
    columns = {"protein": ROW_NAMES} | {run: run for run in runs}
    return load(Original(folder, "msms.dataset.rda", sha256, columns, ("protein",)))


def pig_airway() -> "AnnData":
    """UMI counts of 1,339 genes in 2,722 cells from the small airways of three CFTR-knockout and four wild-type pigs.

    ``obs`` has the columns ``pig``, ``genotype`` ("CFTRKO" or "WT") and ``cell_type``.
    Data and labels: Ratcliff, Thurman et al. From the R package aggregateBioVar; licence GPL-3.
    """
    from anndata import AnnData
    from scipy.sparse import csr_matrix

    folder = "jasonratcliff/aggregateBioVar/94bfce9e6577fc55d76bdd0ecdebd139b656c967/data"
    sha256 = "abaa7caa61aa73ea13b979206dcafdd231be8670c42b24523d8de47d3fbd97c9"
    experiment = read_r(locate(Original(folder, "small_airway.rda", sha256, {})))
    counts, labels = experiment.assays.data.listData["counts"], experiment.colData.listData
    genes, cells = (pd.Index(list(map(str, names))) for names in counts.Dimnames)
    columns = {"pig": "orig.ident", "genotype": "Genotype", "cell_type": "celltype"}
    obs = pd.DataFrame({name: list(map(str, labels[source])) for name, source in columns.items()}, cells)
    # R holds genes by cells, column by column, which is our cells by genes, row by row.
    matrix = csr_matrix((counts.x, counts.i, counts.p), (len(cells), len(genes)), "float32")
    return AnnData(matrix, obs.astype("category"), pd.DataFrame(index=genes))


def reactome() -> pd.DataFrame:
    """The human pathways of Reactome as of 6 March 2023, with gene symbols, as `discfdr.io.read_gmt` gives them.

    Curated by Reactome; licence CC0. The file is a third party's copy.
    """
    from discfdr.io import read_gmt

    folder = "markziemann/background/77eecdfceb7f08851192092473a5ef273ce9652c/old/ref"
    sha256 = "739ab481983cc5e3a377023cb90356a302fb8de01cc506cce14aa3906b4fb049"
    return read_gmt(locate(Original(folder, "ReactomePathways_2023-03-06.gmt", sha256, {})))
