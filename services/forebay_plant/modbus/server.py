"""Now `forebay_plant.drivers.modbus.server`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.drivers.modbus.server")
