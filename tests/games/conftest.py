import pytest

import contfish as cf


@pytest.fixture
def game():
    def build(states, players, objective, controls=None, **tables):
        """Each player is given as its control and its table."""
        return cf.Model(
            states=states,
            controls=controls or {control: {"min": 0} for control, _ in players.values()},
            players={name: {"controls": [control], **table} for name, (control, table) in players.items()},
            objective=objective,
            **tables,
        )

    return build
