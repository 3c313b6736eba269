"""The master's decision: which of the timing file's plans a corridor runs, and when, given today's counts.

Read it in this order. `master` keeps time, and `decide` makes each choice, from:

    expectation   the forecast, from counts that the guards believe
    prices        what each plan would cost on it, by the corridor's delay model
    courses       the ways to run the next hour and a half, cheapest first
    guards        the rules that a course has to pass
"""
