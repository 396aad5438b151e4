//! Saves the cut of all ranks in one file, which rank 0 writes. It asks each of the others for a frame at a time.

use super::agreement::agree;
use super::job::{Purpose, RollCalls};
use crate::comm::mpi::{Channel, Patience, Tag};
use crate::kernel::{Error, panics};
use crate::run::saving::{CutWriter, SaveTarget, Snapshot};

/// All ranks call it together, and get the same result.
pub(super) fn save(
    roll: &mut RollCalls,
    target: &dyn SaveTarget,
    snapshot: &mut Snapshot,
) -> Result<(), Error> {
    let (mut channel, is_first) = (Channel::new(roll.world, Tag::Output), roll.world.rank() == 0);
    let own = target.count_events(snapshot);
    let pending = roll.share(Purpose::Save, own.as_ref().unwrap_or(&0), || ())?.into_iter().sum();
    let create = || is_first.then(|| target.create(snapshot, pending)).transpose();
    let mut writer = agree(roll, own.and_then(|_| panics::contain(create)).map_err(Some), || ())?;
    let id = roll.share(Purpose::Save, &writer.as_ref().map_or(0, |writer| writer.id()), || ())?[0];

    let written = match &mut writer {
        Some(writer) => {
            let own = target.encode(snapshot, id, &mut |frame| writer.write(&frame));
            fetch_frames(&mut channel, roll.world.ranks(), &mut **writer, own)
        }
        None => {
            let own = target.encode(snapshot, id, &mut |frame| {
                answer(&mut channel, frame);
                Ok(())
            });
            answer(&mut channel, Vec::new());
            own
        }
    };
    Patience::wait_for(|| channel.has_sent_all().then_some(()));
    agree(roll, written.map_err(Some), || ())?;
    agree(roll, panics::contain(|| writer.map_or(Ok(()), |writer| writer.finish())).map_err(Some), || ())
}

/// Rank 0 writes the frames of the other ranks. It fetches all even after an error, since those ranks are waiting.
///
/// An empty message asks for a frame; in answer, it says that there are no more.
fn fetch_frames(
    channel: &mut Channel,
    ranks: usize,
    writer: &mut dyn CutWriter,
    mut written: Result<(), Error>,
) -> Result<(), Error> {
    for rank in 1..ranks {
        channel.send(rank, Vec::new());
    }
    let mut busy_ranks = ranks - 1;
    while busy_ranks > 0 {
        let (rank, frame) = Patience::wait_for(|| channel.receive());
        if frame.is_empty() {
            busy_ranks -= 1;
        } else {
            channel.send(rank, Vec::new());
            written = written.and_then(|()| writer.write(&frame));
        }
    }
    written
}

/// Another rank waits until it is asked, and sends `frame`.
fn answer(channel: &mut Channel, frame: Vec<u8>) {
    Patience::wait_for(|| channel.receive());
    channel.send(0, frame);
    Patience::wait_for(|| channel.has_sent_all().then_some(()));
}
