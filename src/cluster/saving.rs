//! Saves the cut of all ranks in one file, which rank 0 writes. It asks each of the others for a frame at a time.

use super::agreement::agree;
use super::job::{Purpose, RollCalls};
use crate::checkpoint::Checkpoint;
use crate::checkpoint::save::{self, Savable};
use crate::comm::mpi::{Channel, Patience, Tag};
use crate::kernel::{Error, panics};
use crate::model::Conditions;
use crate::run::kept::KeptCut;

/// All ranks call it together, and get the same result.
pub(super) fn save<M: Savable>(
    roll: &mut RollCalls,
    checkpoint: &Checkpoint,
    model: &M,
    conditions: Conditions,
    cut: &mut KeptCut<M>,
) -> Result<(), Error> {
    let (mut channel, ranks, is_first) =
        (Channel::new(roll.world, Tag::Output), roll.world.ranks(), roll.world.rank() == 0);
    let own = save::count_events(model, cut);
    let pending = roll.share(Purpose::Save, own.as_ref().unwrap_or(&0), || ())?.into_iter().sum();
    let create = || is_first.then(|| save::create(checkpoint, model, conditions, cut, pending)).transpose();
    let mut writer = agree(roll, own.and_then(|_| panics::contain(create)).map_err(Some), || ())?;
    let id = roll.share(Purpose::Save, &writer.as_ref().map_or(0, |writer| writer.id), || ())?[0];

    // An empty message asks for a frame; in answer, it says that there are no more.
    let written = if let Some(writer) = &mut writer {
        let (mut written, mut busy) =
            (save::encode(checkpoint, model, cut, id, &mut |frame| writer.write(&frame)), ranks - 1);
        (1..ranks).for_each(|rank| channel.send(rank, Vec::new()));
        while busy > 0 {
            let (rank, frame) = Patience::wait_for(|| channel.receive());
            if frame.is_empty() {
                busy -= 1
            } else {
                channel.send(rank, Vec::new())
            }
            written = written.and_then(|()| writer.write(&frame));
        }
        written
    } else {
        let mut answer = |frame| {
            Patience::wait_for(|| channel.receive());
            channel.send(0, frame);
            Patience::wait_for(|| channel.has_sent_all().then_some(()));
            Ok(())
        };
        save::encode(checkpoint, model, cut, id, &mut answer).and(answer(Vec::new()))
    };
    Patience::wait_for(|| channel.has_sent_all().then_some(()));
    agree(roll, written.map_err(Some), || ())?;
    agree(roll, panics::contain(|| writer.map_or(Ok(()), |writer| writer.finish())).map_err(Some), || ())
}
