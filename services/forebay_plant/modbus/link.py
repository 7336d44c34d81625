"""Now `forebay_plant.drivers.modbus.link`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.drivers.modbus.link")
