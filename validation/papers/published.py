"""Figures as the papers print them. Each row of nine belongs to `POWERS`."""

POWERS = (1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9)

# Oliveira and Cantane, Table 1: iterations on the interest-rate line. It has a tenth row, for p = 2.
FIRST_ITERATIONS = {
    "primal-dual": (19, 15, 13, 11, 11, 10, 10, 9, 6, 4),
    "predictor-corrector": (25, 15, 12, 10, 8, 7, 7, 7, 7, 4),
    "gncs": (5, 5, 4, 4, 4, 3, 3, 3, 2, 2),
}

# Its sequel on polynomials. Tables 1 and 2: the interest-rate line.
LINE_OBJECTIVES = (24550, 28274, 32781, 38243, 44881, 52952, 62775, 74734, 89311)
LINE_ITERATIONS = {
    "primal-dual": (20, 16, 13, 11, 10, 9, 9, 9, 10),
    "predictor-corrector": (11, 11, 7, 7, 6, 6, 6, 13, 8),
}

# Tables 3 to 7, by method: the iterations, and Σ|r|^p.
Columns = dict[str, tuple[tuple[int, ...], tuple[float, ...]]]

SINH: Columns = {
    "primal-dual": ((1,) * 9, (7472.4, 6556.4, 5768.0, 5087.4, 4433.9, 3987.2, 3542.5, 3154.7, 2815.8)),
    "predictor-corrector": ((1,) * 9, (7472.5, 6556.5, 5768.1, 5087.5, 4498.4, 3987.2, 3542.5, 3154.7, 2815.8)),
}
_LONG_LINE = (256400, 290680, 331940, 381730, 441950, 514990, 603790, 712030, 844300)
LONG_LINE: Columns = {"primal-dual": ((1,) * 9, _LONG_LINE), "predictor-corrector": ((2,) * 9, _LONG_LINE)}
_LONG_OCTIC = (175110, 193020, 214140, 239020, 268340, 302930, 343790, 392140, 449460)
LONG_OCTIC: Columns = {
    "primal-dual": ((1,) * 9, _LONG_OCTIC),
    "predictor-corrector": ((2, 1, 2, 2, 2, 2, 2, 2, 2), _LONG_OCTIC),
}
_SINE = (19369, 16418, 13951, 11882, 10144, 8679.1, 7441.8, 6394.5, 5506.3)
SINE: Columns = {"primal-dual": ((2,) * 9, _SINE), "predictor-corrector": ((2,) * 9, _SINE)}

# Grigoletto, Tables 1 to 5, by (p, degree): the best order α, and the iterations and ‖r‖_p for it and for α = 1.
FRACTIONAL = {
    (1.1, 1): (0.3, (19, 10118), (2, 10360)),
    (1.2, 1): (0.4, (20, 5251), (3, 5340)),
    (1.3, 1): (0.5, (20, 3024.8), (5, 3065.9)),
    (1.4, 1): (0.6, (18, 1899), (3, 1915)),
    (1.5, 1): (0.7, (18, 1272), (3, 1280)),
    (1.6, 1): (0.8, (19, 900.3), (3, 903.5)),
    (1.7, 1): (0.9, (18, 665.3), (11, 666.2)),
    (1.8, 1): (1.0, (19, 510.1), (19, 510.1)),
    (1.9, 1): (1.0, (26, 403.4), (26, 403.4)),
    (1.3, 4): (0.5, (20, 2423.5), (3, 2443.8)),
    (1.3, 9): (0.4, (2, 2213.4169), (1, 2222.2941)),
    (1.3, 14): (0.4, (1, 1953.1475), (1, 1953.8973)),
}

# Stetsyuk and Stovba, by p: the iterations, then a, b and ‖r‖_p as text, which keeps the digits printed.
# Their b at p = 1 is 3.4408e-12, which is zero to the accuracy they asked for.
ELLIPSOID = {
    1.0: (200, "1.0000", "0.00000", "5.0000"),
    1.2: (119, "0.86343", "0.13768", "4.9047"),
    1.3: (111, "0.70080", "0.31609", "4.6989"),
    1.4: (107, "0.57606", "0.47512", "4.4615"),
    1.6: (108, "0.42249", "0.70521", "4.0324"),
    1.8: (107, "0.33784", "0.85195", "3.7011"),
    2.0: (104, "0.28571", "0.95238", "3.4503"),
}
