//! Saved contents: a chain of undo logs, oldest first, that ends in one full backup.
//!
//! ```text
//! marker     marker     marker, live container
//!   |          |          |
//!  Log  --->  Log  --->  Backup
//! ```
//!
//! A version stands for the same contents as long as anyone else holds it; only its form changes. Nothing
//! points back in time, so dropping the oldest marker frees its log, which is all of fossil collection.
//!
//! The backup is what makes a marker whole by itself. The live contents would not do: a handler can move them
//! into an event, unnoticed, where another thread reads them while this LP rolls back.

use std::mem::take;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::save;
use super::store::{Edit, Slotted, Store};

const LOST: &str =
    "an undo container lost its history, because an element's `Clone`, `Drop` or `Ord` panicked";

/// The contents of a container at one save. Locks are taken from older versions to newer ones.
pub(super) struct Version<D: Slotted> {
    /// `None` only while it changes form, or after a panic in that.
    form: Mutex<Option<Form<D>>>,
}

enum Form<D: Slotted> {
    Backup {
        contents: D,
        spare: Option<Spare<D>>,
    },
    /// The contents of `next` after the edits in `undo`, last first.
    Log {
        undo: Vec<Edit<D>>,
        next: Arc<Version<D>>,
    },
}

/// What a dropped live container left behind. Mending it is cheaper than copying the backup.
pub(super) struct Spare<D: Slotted> {
    pub contents: D,
    /// Where it may differ from the backup.
    pub changed: Vec<D::Slot>,
}

impl<D: Slotted> Version<D> {
    /// Leaves `offer` for the next [`Version::open`], unless that is of no use or means waiting.
    pub fn bequeath(self: &Arc<Self>, offer: Spare<D>) {
        if Arc::strong_count(self) > 1
            && let Ok(mut form) = self.form.try_lock()
            && let Some(Form::Backup { spare: spare @ None, .. }) = &mut *form
        {
            *spare = Some(offer);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Form<D>>> {
        self.form.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn form_mut(&mut self) -> &mut Option<Form<D>> {
        self.form.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<D: Store> Version<D> {
    /// Starts a chain with a full copy of `live`.
    pub fn first(live: &D) -> Arc<Self> {
        Self::backup(save(live))
    }

    fn backup(contents: D) -> Arc<Self> {
        Arc::new(Self { form: Mutex::new(Some(Form::Backup { contents, spare: None })) })
    }

    /// The version of `live`, which differs from this one only in the slots `changed`.
    pub fn advance(mut self: Arc<Self>, live: &D, changed: &[D::Slot]) -> Arc<Self> {
        if let Some(Some(Form::Backup { contents, spare })) = Arc::get_mut(&mut self).map(Self::form_mut) {
            // No marker can come back here, so there is nothing to log.
            *spare = None;
            contents.follow(live, changed, drop);
            return self;
        }
        let mut form = self.lock();
        let Some(Form::Backup { mut contents, .. }) =
            form.take_if(|form| matches!(form, Form::Backup { .. }))
        else {
            // Another container opened from this version has taken the backup forward.
            return Self::first(live);
        };
        let mut undo = Vec::with_capacity(changed.len());
        contents.follow(live, changed, |edit| undo.push(edit));
        let next = Self::backup(contents);
        *form = Some(Form::Log { undo, next: Arc::clone(&next) });
        next
    }

    /// Rolls the backup back to this version, and returns equal contents for a live container.
    pub fn open(&self) -> D {
        let mut form = self.lock();
        let (contents, spare) = rewind(form.take().expect(LOST));
        let live = match spare {
            Some(Spare { contents: mut live, mut changed }) => {
                changed.sort_unstable();
                changed.dedup();
                live.follow(&contents, &changed, drop);
                live
            }
            None => save(&contents),
        };
        *form = Some(Form::Backup { contents, spare: None });
        live
    }

    /// This version's form, taken if nobody else needs it and else copied.
    fn into_form(self: Arc<Self>) -> Form<D> {
        match Arc::try_unwrap(self) {
            Ok(mut only) => only.form_mut().take().expect(LOST),
            Err(shared) => match shared.lock().as_ref().expect(LOST) {
                Form::Backup { contents, .. } => Form::Backup { contents: save(contents), spare: None },
                Form::Log { undo, next } => Form::Log { undo: save(undo), next: Arc::clone(next) },
            },
        }
    }
}

/// The contents that `form` stands for, and the spare, if any, with its differences from those.
fn rewind<D: Store>(mut form: Form<D>) -> (D, Option<Spare<D>>) {
    let mut edits = Vec::new();
    let (mut contents, mut spare) = loop {
        match form {
            Form::Backup { contents, spare } => break (contents, spare),
            Form::Log { undo, next } => {
                edits.extend(undo);
                form = next.into_form();
            }
        }
    };
    for edit in edits.into_iter().rev() {
        let (slot, _) = contents.apply(edit);
        if let Some(spare) = &mut spare {
            spare.changed.push(slot);
        }
    }
    (contents, spare)
}

impl<D: Slotted> Drop for Version<D> {
    /// Frees the chain in a loop; recursion would overflow the stack on a long one.
    fn drop(&mut self) {
        let mut form = take(self.form_mut());
        while let Some(Form::Log { next, .. }) = form {
            form = Arc::into_inner(next).and_then(|mut next| take(next.form_mut()));
        }
    }
}
