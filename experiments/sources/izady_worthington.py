"""Izady and Worthington (2011): the claims in our words, and the rule for each."""

from ..claims import Claim, Source
from . import izady_checks as check
from .izady_figures import figures

_FOURTH_DAY = "On the fourth day, in each phase-type case with 50 to 150 servers"
_ACCURATE = "Every mean error is at most 0.01, and the largest at most 0.05 (our reading)."

CLAIMS = [
    Claim(
        "For one server the method is exact.",
        "Sections 2.1 and 2.3, Figure 2",
        "Numerical error only",
        "Within 1e-4 of the forward equations in every phase-type case.",
        check.single_server,
    ),
    Claim(
        "FPA's blocking is always near the exact value.",
        "Section 2.3, Figures 3 to 5",
        "No figure",
        "Within 0.05 at all times (our reading) in each phase-type case.",
        check.always_close,
    ),
    Claim(
        "FPA is always more accurate than MOL.",
        "Section 2.3",
        "No figure",
        "Its largest and mean errors are both smaller, in each case.",
        check.closer_than_mol,
    ),
    Claim(
        "MOL's peaks are too low.", "Section 2.3", "No figure", f"{_FOURTH_DAY}.", check.mol_peaks
    ),
    Claim(
        "MOL's troughs are too high.",
        "Section 2.3",
        "No figure",
        f"{_FOURTH_DAY}.",
        check.mol_troughs,
    ),
    Claim(
        "MOL runs behind the exact curve.",
        "Section 2.3",
        "No figure",
        f"{_FOURTH_DAY}, its peak comes later.",
        check.mol_lag,
    ),
    Claim(
        "FPA's mean number of busy servers is very near the exact one.",
        "Section 2.3",
        "No figure",
        "Within 5% of the servers at all times (our reading), in each phase-type case.",
        check.mean_busy,
    ),
    Claim(
        "PSA is blind to the service distribution beyond its mean, and to the empty start.",
        "Section 2.3",
        "Identical results for Figures 3 to 5",
        "Its curves agree to 1e-9 where exact ones differ by over 0.01, and start above 0.01.",
        check.psa_blind,
    ),
    Claim(
        "FPA is as accurate with 5 to 20 servers.",
        "Section 2.3",
        "No figure",
        "Its worst mean and largest errors are no greater than with 50 to 200 servers.",
        check.few_servers,
    ),
    Claim(
        "The two sides of Eq. 23 differ by as much as 0.01.",
        "Section 2.4, Figure 6",
        "0.01",
        "The largest difference in Figure 6's cases rounds to 0.01.",
        check.residual_size,
    ),
    Claim(
        "FPA's error tracks the residual of Eq. 23.",
        "Section 2.4, Figure 6",
        "No figure",
        "In each case the correlation is at least 0.8 and the peaks are within a factor of 2.",
        check.error_follows_residual,
    ),
    Claim(
        "The time-averaged KS distance of Eq. 24 is always under 4%.",
        "Section 2.5",
        "4%",
        "In each phase-type case.",
        check.ks_all,
    ),
    Claim(
        "That distance is under 2% in most cases.",
        "Section 2.5",
        "2%",
        "In more than half of the phase-type cases.",
        check.ks_most,
    ),
    Claim(
        "That distance is largest for hyperexponential service with r = 0.1 and 150 servers.",
        "Section 2.5, Figure 7",
        "That case",
        "No phase-type case has a larger one.",
        check.ks_worst,
    ),
    Claim(
        "FPA is highly accurate with two classes.",
        "Section 3, Figure 8",
        "No figure",
        _ACCURATE,
        check.multi_class,
    ),
    Claim(
        "FPA is highly accurate in the network.",
        "Section 4, Figure 9",
        "No figure",
        _ACCURATE,
        check.network,
    ),
    Claim(
        "In the network, relative accuracy is lowest at station 6.",
        "Section 4, Figure 9",
        "Station 6",
        "Mean error over mean blocking is largest there, and over twice the noise.",
        check.station_six,
    ),
    Claim(
        "With two phases and 100 servers there are 5,152 states.",
        "Section 1",
        "5152",
        "The count is that number.",
        check.state_count,
    ),
    Claim(
        "The exact solutions took from 3 minutes to 5 hours, and the simulations 2 and 10 hours.",
        "Sections 2.3, 3 and 4",
        "3 min, 5 h, 120 min, 10 h",
        "Run times can be checked only with the original code.",
        check.original_times,
    ),
    Claim(
        "FPA is fast, its time nearly independent of the number of servers.",
        "Sections 2.3 and 5",
        "Under 2 s",
        "Under 2 s; less than 4 times as long for 4 times the servers; at 200 servers "
        "over 10 times faster than the exact solution.",
        check.speed_and_size,
        timed=True,
    ),
]

SOURCE = Source(
    "izady-worthington",
    "Izady and Worthington (2011). Approximate analysis of non-stationary loss queues and networks "
    "of loss queues with general service time distributions. European Journal of Operational "
    "Research 213(3), 498–508.",
    CLAIMS,
    figures,
    assumptions=[
        "The hyperexponential's r, which the paper does not define, is the share of the mean that "
        "is due to the faster phase.",
        "Figure 8 has 200 servers; the paper does not say.",
        "The cases with 5 to 20 servers, which the paper does not give, have the load per server "
        "of the larger ones.",
        "The paper's images and online appendices were not available, so the figures follow its "
        "captions and text.",
        "FPA is solved to convergence. The paper's trapezoid rule at five minutes adds an error of "
        "its own, above all in Eq. 41.",
    ],
    misprints=[
        "Eq. 26 should have the total Q(t), not Qₖ(t).",
        "Eqs. 29 and 32 lack the factor 1/j.",
        "The sums in Eqs. 30 and 33 should start at s − b + 1.",
        "The second case of Eq. 37 is i = I + 1.",
        "The off-diagonal of Eq. 43 lacks the minus sign of Eq. 41.",
        "Two phases and 100 servers make 5,151 states, not 5,152.",
    ],
)
