"""Now `forebay_plant.field.orders`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.field.orders")
