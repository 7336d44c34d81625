"""Earlier import paths of `forebay_plant.field` and `forebay_plant.drivers.modbus`."""
