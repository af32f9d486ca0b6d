import dataclasses
import pickle

import numpy as np
import pytest

from rcoa_nmpc import Controller, State, load_vehicle


def test_what_a_tick_makes_quickly_is_whole_and_frozen():
    controller = Controller(load_vehicle("paper"))
    command = controller.step(State(0.0, np.ones(3)))
    request = controller._tick.scheduler._request(0.0, controller._tick.data.start)
    for made in (command, request):
        assert list(vars(pickle.loads(pickle.dumps(made)))) == [
            each.name for each in dataclasses.fields(made)
        ]
        with pytest.raises(dataclasses.FrozenInstanceError):
            made.time = 1.0
