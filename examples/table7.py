"""The comparison in Table 7 of Biller and Nelson (2005), on yearly sunspot numbers.

AF fits the marginal as if the data were independent, and then matches three autocorrelations.
ARF(0) is ARTAFIT without dependence, and ARF(p) is ARTAFIT with the order that it chooses.
"""

import covary as cv

sunspots = cv.read_table(cv.example_path("sunspots.csv"))

artafit = cv.fit(sunspots, method="dwls")
fits = {
    "AF": cv.fit(sunspots, marginal="johnson", order=3, method="matching"),
    "ARF(0)": cv.fit(sunspots, order=0, method="dwls"),
    f"ARF({artafit.model.order})": artafit,
}
reports = [cv.check(fit, sunspots) for fit in fits.values()]

print("Each statistic, with its bootstrap p-value.\n")
print(" " * 8 + "".join(f"{label:>16}" for label in fits))
for name in ("KS", "AD", "KS2(1)", "KS2(2)", "KS2(3)"):
    found = [report.statistic(name) for report in reports]
    print(f"{name:<8}" + "".join(f"{s.data:>8.3f} ({s.p_value:.3f})" for s in found))
print(f"{'Verdict':<8}" + "".join(f"{'passed' if r.passed else 'rejected':>16}" for r in reports))
