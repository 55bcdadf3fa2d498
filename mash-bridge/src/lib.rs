//! An EV charger as a MASH device.
