"""The eight calibrations of the income-fluctuation benchmark."""

CALIBRATIONS = [
    {"rho": rho, "beta": beta, "gamma": gamma, "r": r}
    for rho, beta, gamma, r in [
        (0.9, 0.95, 2.0, 0.05028),
        (0.9, 0.95, 10.0, 0.03042),
        (0.9, 0.99, 2.0, 0.00979),
        (0.9, 0.99, 10.0, 0.00759),
        (0.98, 0.95, 2.0, 0.05068),
        (0.98, 0.95, 10.0, 0.02711),
        (0.98, 0.99, 2.0, 0.00940),
        (0.98, 0.99, 10.0, 0.00519),
    ]
]
