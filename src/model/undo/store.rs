//! What the log needs to know of a container's contents.

/// Contents seen as values in named slots. Apart from [`Store`], so that naming a container needs no bounds.
pub(super) trait Slotted {
    /// Names one element, and keeps naming it while others come and go at the ends.
    type Slot;
    /// What a slot holds, if anything.
    type Value;
}

/// An order to fill or to empty a slot.
pub(super) type Edit<D> = (<D as Slotted>::Slot, Option<<D as Slotted>::Value>);

/// Contents that can be copied slot by slot.
pub(super) trait Store: Slotted<Slot: Clone + Ord, Value: Clone> + Clone {
    /// How many slots are filled.
    fn filled(&self) -> usize;

    /// Carries out `edit`, and returns the edit that undoes it. A sequence grows and shrinks only at its ends.
    fn apply(&mut self, edit: Edit<Self>) -> Edit<Self>;

    /// Becomes equal to `source`, and hands `log` the undoing of each step.
    ///
    /// `changed` names at least every slot in which the two differ.
    fn follow(&mut self, source: &Self, changed: &[Self::Slot], log: impl FnMut(Edit<Self>));
}
