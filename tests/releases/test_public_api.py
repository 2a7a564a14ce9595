"""What the manual shows stays as it is."""

import public_api
import pytest

from vssframe import plugin

for _module in public_api.MODULES:
    pytest.importorskip(_module)


def test_nothing_recorded_has_changed_or_gone():
    assert sorted(set(public_api.recorded()) - set(public_api.current())) == []


def test_everything_public_is_recorded():
    assert sorted(set(public_api.current()) - set(public_api.recorded())) == []


def test_every_name_for_plugins_is_on_a_written_page():
    assert {f"vssframe.plugin.{name}" for name in plugin.__all__} <= set(public_api.current())
