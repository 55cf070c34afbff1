"""Abbara and Zevallos (2023), Tables 1 and 2, and Table 1 of their long-memory paper (here 3)."""

from tables import beside, header, row, size, wanted

import svjax as sv

DESIGNS = [(-0.5, 0.15), (-0.75, 0.15), (0.4, 0.25)]
# By case: the RMSEs of phi, sigma, mu and rho with two and with three components; then stochvol's
# RMSE of rho. All in thousandths.
PAPER = {
    0.95: [
        (24, 39, 160, 203, 34, 49, 432, 210, 113),
        (16, 30, 160, 183, 25, 39, 413, 189, 158),
        (13, 43, 182, 156, 12, 66, 423, 138, 72),
        (28, 46, 529, 211, 33, 52, 173, 200, 156),
        (20, 40, 532, 241, 20, 39, 139, 195, 222),
        (14, 42, 541, 183, 13, 58, 240, 157, 91),
    ],
    0.99: [
        (4, 30, 320, 178, 4, 56, 521, 166, 100),
        (4, 20, 305, 204, 4, 47, 448, 200, 131),
        (4, 51, 755, 167, 4, 92, 949, 157, 68),
        (5, 27, 590, 215, 5, 46, 370, 192, 127),
        (4, 22, 593, 257, 4, 35, 368, 235, 174),
        (4, 43, 819, 191, 4, 78, 730, 172, 83),
    ],
}
LONG_MEMORY = {
    "normal": (106, 82, 539, 198, 107, 69, 607, 183),
    "t": (111, 95, 724, 226, 112, 85, 584, 199),
}


def compare(case, model, params, days, paper, counts):
    """One row for the default estimator, and one for each mixture."""
    names = [*model.parameter_names[1:3], "mu", "rho"]
    table = sv.monte_carlo(model, params, days, counts[0], seed=1).summary()
    cover = f"{table['coverage'].min():.0%} to {table['coverage'].max():.0%}"
    cells = [f"{table.loc[name, 'rmse']:.3f}" for name in names]
    cells[-1] += f" [{min(paper[3], *paper[7:]) / 1000:.3f}]"
    flagged = table["boundary"].iloc[0] + table["failed"].iloc[0]
    row(case, "default", *cells, f"{table.loc['rho', 'bias']:.3f}", cover, flagged)
    for components in (2, 3):
        options = {"method": sv.Mixture(components), "truth": model, "std_errors": False}
        table = sv.monte_carlo(type(model)(), params, days, counts[1], seed=1, **options).summary()
        printed = paper[4 * components - 8 :]
        cells = [
            beside(*table.loc[name, ["rmse", "rmse_se"]], x / 1000)
            for name, x in zip(names, printed, strict=False)
        ]
        flagged = table["boundary"].iloc[0] + table["failed"].iloc[0]
        row("", f"m = {components}", *cells, f"{table.loc['rho', 'bias']:.3f}", "", flagged)


def start(title, first, counts):
    title += f"; {counts[0]} replications of the default and {counts[1]} of each mixture"
    header(
        title, "case", "method", first, "sigma", "mu", "rho", "bias of rho", "coverage", "flagged"
    )


for number, phi in enumerate(PAPER, 1):
    if wanted(number):
        counts = size((30, 10), (1000, 400))
        start(f"RMSE, phi = {phi}", "phi", counts)
        for case, paper in enumerate(PAPER[phi]):
            (rho, sigma), errors = DESIGNS[case % 3], ("normal", "t")[case // 3]
            params = {"mu": -7.36, "phi": phi, "sigma": sigma, "rho": rho}
            params |= {"nu": 5} if errors == "t" else {}
            label = f"{errors}, rho {rho}"
            compare(label, sv.SV(leverage="linear", errors=errors), params, 2500, paper, counts)

if wanted(3):
    counts = size((10, 2), (100, 3))
    start("RMSE, long memory", "d", counts)
    for errors, paper in LONG_MEMORY.items():
        params = {"mu": -8, "d": 0.65, "sigma": 0.35, "rho": -0.45}
        params |= {"nu": 5} if errors == "t" else {}
        compare(
            errors, sv.LongMemorySV(leverage="linear", errors=errors), params, 5000, paper, counts
        )
