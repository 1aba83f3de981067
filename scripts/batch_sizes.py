"""The batches that an accelerator would get for the paper's study, by the CPU compiler's figures."""

from benchmark import header, row
from jtite_jax import load_study
from jtite_jax.cache.programs import one_cpu
from jtite_jax.methods import Purpose, build_design
from jtite_jax.runtime import sizing

GIGABYTES = (16, 40, 80)


def main() -> None:
    study, plenty = load_study("paper-2x5"), 10**6
    template = sizing.blank_lanes(1, study.grid.size)
    header("trials in a batch (refits in a block), at most", *(f"{n} GB" for n in GIGABYTES))
    for sampler in ("nuts", "importance"):
        for name in ("pocrm", "blrm"):
            design = build_design(study, name, Purpose(sampler))
            each = (
                sizing.accelerator_sizes(design, study, template, plenty, n * 2**30, one_cpu())
                for n in GIGABYTES
            )
            cells = (f"{own.lanes:,} ({own.refit_block(plenty):,})" for own in each)
            row(f"{name.upper()}, `{sampler}`", *cells)


if __name__ == "__main__":
    main()
