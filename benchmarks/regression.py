"""The cases of `regression`."""

import io
import shutil
import time
import warnings
from contextlib import redirect_stderr
from functools import partial
from statistics import fmean

import numpy as np

import discfdr
from benchmarks.measure import peaks, report, seconds
from validation import designs, inputs, repeated
from validation.studies import subjects

N_GENES, N_GENES_FOR_PYDESEQ2, N_GENES_FOR_SCALING = 20_000, 2000, 1000
N_SUBJECTS, N_REPEATS = 10, 3
N_SAMPLES, N_COVARIATES, N_PAIRS = 50, 3, 10


class _Terminal(io.StringIO):
    """Notes when a progress bar is drawn."""

    def __init__(self):
        super().__init__()
        self.times = []

    def isatty(self):
        return True

    def write(self, text):
        self.times.append(time.perf_counter())
        return super().write(text)


def _five_columns(n_samples, rng):
    """An intercept, the condition and the covariates."""
    design = designs.two_sides(n_samples // 2, n_samples // 2)(rng)
    covariates = {f"{designs.COVARIATE}{k}": rng.normal(size=n_samples) for k in range(N_COVARIATES)}
    return designs.Design.additive(design.samples.assign(**covariates), design.exposure)


def _simulated(layout, n_genes):
    return designs.simulated(layout, np.random.default_rng(0), rows=n_genes)


def _chain(experiment):
    experiment.regression().discfdr.pi0().discfdr.adjust()


def _watched(experiment):
    """The seconds of the chain, its longest time without a sign of progress, and the process's highest memory."""
    terminal = _Terminal()
    with peaks(interval=0.02) as highest, redirect_stderr(terminal):
        discfdr.settings.progress = True
        started = time.perf_counter()
        _chain(experiment)
        finished = time.perf_counter()
        discfdr.settings.progress = False
    waits = np.diff([started, *terminal.times, finished])
    return finished - started, waits.max().item(), highest[0]


def _seconds_of_ql(experiment):
    if not shutil.which("Rscript"):
        return None
    return inputs.run_peer("ql", [experiment.counts], [experiment.design.matrix()])[1][0]


def _seconds_of_pydeseq2(experiment):
    from joblib.externals.loky import get_reusable_executor
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    warnings.simplefilter("ignore")
    design, options = experiment.design, {"quiet": True, "n_cpus": discfdr.settings.n_threads}

    def analyse(n_genes):
        counts = experiment.counts[:n_genes].rename(index=str).T
        model = DeseqDataSet(counts=counts, metadata=design.samples, design=design.formula, **options)
        model.deseq2()
        DeseqStats(model, [design.term, "yes", "no"], **options).summary()

    analyse(100)  # starts its workers, whose time must not be scaled up
    (taken,) = seconds(partial(analyse, N_GENES_FOR_PYDESEQ2), rounds=1)
    get_reusable_executor().shutdown()  # its idle workers would keep this process alive for minutes
    return taken * N_GENES / N_GENES_FOR_PYDESEQ2


def _report_scaling(name, small_layout, large_layout):
    works = [partial(_chain, _simulated(layout, N_GENES_FOR_SCALING)) for layout in (small_layout, large_layout)]
    small, large = seconds(*works, rounds=2)
    report(f"{N_GENES_FOR_SCALING:,} genes, `regression`: {name}", large, "s", peer=small, target=12)


def regression():
    layout = partial(_five_columns, N_SAMPLES)
    _chain(_simulated(layout, 100))
    experiment = _simulated(layout, N_GENES)
    taken, silence, memory = _watched(experiment)
    name, ql = f"{N_GENES:,} genes, {N_SAMPLES} samples, 5 columns, `regression`", _seconds_of_ql(experiment)
    report(f"{name}: chain, beside edgeR QL", taken, "s", peer=ql, target=ql and 1)
    scaled = f"The same, beside PyDESeq2 (scaled up from {N_GENES_FOR_PYDESEQ2:,} genes)"
    report(scaled, taken, "s", peer=_seconds_of_pydeseq2(experiment), target=0.2)
    report("The same: memory of the process, in all", memory, "MB", target=1000)
    report("The same: the longest wait without a progress bar", silence, "s", target=5)
    more_samples = partial(_five_columns, 10 * N_SAMPLES)
    _report_scaling(f"{10 * N_SAMPLES} samples against {N_SAMPLES}", layout, more_samples)
    _report_scaling(f"{10 * N_PAIRS} pairs against {N_PAIRS}", designs.pairs(N_PAIRS), designs.pairs(10 * N_PAIRS))


def contrasts():
    counts, samples = subjects.fission()
    weights = [*subjects.CONTRASTS.values(), {("mut", 15): 1, ("wt", 15): -1}]
    five = dict(enumerate(map(subjects.as_conditions, weights)))
    test = partial(counts.discfdr.regression, samples, subjects.FISSION_DESIGN)
    test(five[0])
    *singles, together = seconds(*(partial(test, contrast) for contrast in [*five.values(), five]), rounds=2)
    one, voom = fmean(singles), None
    if shutil.which("Rscript"):
        voom = fmean(inputs.run_peer("voom", [counts] * 5, [subjects.coded_by_hand(x, samples) for x in weights])[1])
    report("`fission`, `regression`: one contrast, beside voom", one, "s", peer=voom, target=voom and 4)
    report("The same: five contrasts, beside one", together, "s", peer=one, target=3)

    def with_subjects(n_subjects):
        design = repeated.layout(repeated.BETWEEN, np.arange(n_subjects) % 2 == 0, np.full(n_subjects, N_REPEATS))
        return repeated.simulated(design, np.random.default_rng(0))

    few, many = with_subjects(N_SUBJECTS), with_subjects(10 * N_SUBJECTS)
    unaware = few._replace(design=few.design._replace(samples=few.design.samples[["group"]], formula="~ group"))
    few.regression()
    fixed, random, larger = seconds(unaware.regression, few.regression, many.regression, rounds=3)
    name = f"{designs.ROWS:,} genes, {N_SUBJECTS} subjects of {N_REPEATS} samples"
    report(f"{name}: with the random term, beside none", random, "s", peer=fixed, target=3)
    report(f"The same: {10 * N_SUBJECTS} subjects against {N_SUBJECTS}", larger, "s", peer=random, target=12)
