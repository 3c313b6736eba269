from edge_agent.service.corridor.count_repeats import CountRepeats


def repeated_at(tokens, every_s=100):
    repeats = CountRepeats()
    return [place for place, token in enumerate(tokens) if repeats.is_due(token, place * every_s)]


def test_the_day_is_sent_once_at_first_contact_after_a_break_and_to_a_new_master():
    assert repeated_at([None, *"aaaaa", None, *"aaaaa", *"bbbbb"]) == [1, 7, 12]


def test_a_link_that_comes_and_goes_costs_one_repeat_in_five_minutes_and_the_last_is_not_lost():
    assert repeated_at(["a", None] * 6 + ["a"] * 20, every_s=30) == [0, 10, 20]
