from forebay_plant.field.bridge import Bridge


def test_a_bridge_whose_lease_has_lapsed_goes_on_measuring_and_writes_nothing(rig):
    rig, lease = rig(write=True), {"valid": True}
    rig.bridge = Bridge(rig.started, lambda: rig.now, may_write=lambda: lease["valid"])
    rig.order(0, 40)
    rig.run(1)
    lease["valid"], handed = False, len(rig.site.handed)
    rig.order(0, 45, revision=1)
    rig.order(1, 50)
    rig.run(15)
    assert handed and len(rig.site.handed) == handed and rig.readings[0].quality == "good"
    lease["valid"] = True
    rig.run()
    rig.bridge.close()
    assert rig.flows == [40, 50]
