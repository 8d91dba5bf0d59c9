"""Every radio that the driver knows, by name. A new module in text/ joins by itself."""

from importlib import import_module
from pkgutil import iter_modules

from uwb_pose.radios import text
from uwb_pose.radios.linktrack.protocol import BAUD_RATES, NEAREST
from uwb_pose.radios.radio import Radio, TextRadio

LINKTRACK = Radio(name="linktrack", rate=50.0, bauds=BAUD_RATES, nearest=NEAREST)
TEXT_RADIOS: list[TextRadio] = [
    import_module(f"{text.__name__}.{module.name}").RADIO for module in iter_modules(text.__path__)
]
RADIOS = {radio.name: radio for radio in (LINKTRACK, *TEXT_RADIOS)}
AUTO = "auto"
