"""Equal keys are one object, and files know each by the name that it always had."""

import copy
import pickle

from colloc.model import keys
from colloc.storage.released_names import saved_name


def test_a_key_is_still_found_after_it_is_copied_or_pickled():
    key = keys.transition_of("a")
    assert key is keys.Key(keys.Role.TRANSITION, "a") is copy.deepcopy(key)
    assert key is pickle.loads(pickle.dumps(key))
    assert key not in (keys.transition_of("b"), keys.probs_of("a"), "a")


def test_files_know_every_role_by_its_released_name():
    named = keys.transition_of, keys.probs_of, keys.scale_of, keys.constraint_of, keys.integrand_of
    own = [*keys.OF_REWARD[:4], *keys.OF_TERMINAL[:4], *keys.bounds_of("x")]
    own += [keys.DISCOUNT, keys.PATIENCE, keys.KERNEL, keys.SURVIVAL, keys.BIAS]
    own += [keys.RISK_AVERSION, keys.ELASTICITY, *(of("x") for of in named)]
    assert {key.role for key in [*own, keys.BEQUEST, keys.LEGACY, keys.TYPED]} == set(keys.Role)
    assert [*map(saved_name, [keys.FLOW, *keys.OF_BEQUEST[:2]])] == [
        ":reward",
        ":bequest",
        ":bequest:consumption",
    ]
    assert " ".join(map(saved_name, [*own, "cash"])) == (
        ":reward :reward:c :reward:gamma :reward:weight :terminal :terminal:c :terminal:gamma "
        ":terminal:weight :lower:x :upper:x :discount :patience :kernel :survival :bias "
        ":risk_aversion :elasticity :next:x :probs:x :scale:x :constraint:x :expect:x cash"
    )
