"""Now `forebay_plant.drivers.modbus.registers`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.drivers.modbus.registers")
