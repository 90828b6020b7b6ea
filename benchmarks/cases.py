"""The processes of Biller and Nelson's (2005) study, which the workloads share."""

import covary as cv

GAMMA, DELTA, XI, LAM = -0.54, 1.54, -0.51, 1.14
MARGINAL = cv.JohnsonSU(GAMMA, DELTA, XI, LAM)
AUTOCORRELATIONS = {1: [0.35], 2: [0.6, 0.2], 3: [-0.45, 0.2, -0.1]}


def process(order, marginal=MARGINAL):
    return cv.ARTA(marginal, AUTOCORRELATIONS[order])
