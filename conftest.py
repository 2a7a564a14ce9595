"""Settings for every test in the repository."""

from hypothesis import HealthCheck, settings

_UNTIMED = settings(deadline=None, suppress_health_check=[HealthCheck.too_slow], database=None)
settings.register_profile("quick", _UNTIMED, derandomize=True, max_examples=30)
settings.register_profile("thorough", _UNTIMED, max_examples=1500)
settings.load_profile("quick")
