//! A file that is damaged in any way is refused. `WARPLINE_SOAK` chooses the seeds of the random damage.

use std::fs;

use warpline::checkpoint::{Checkpoint, Contents};
use warpline::{Error, Mode, Simulation};

use crate::support::case::seeds;
use crate::support::chaos::{Chaos, Dice, Shape};
use crate::support::harness::{deadline, fold};

const PREAMBLE: usize = 28;
const HEAD: usize = 41;

fn simulation() -> Simulation<Chaos<u64>> {
    Simulation::new(Chaos::new(Shape { lps: 4, starters: 4, receivers: 4, ..Shape::busy(1) }))
        .mode(Mode::Sequential)
}

/// A good file, and what resuming from any other gives.
fn specimen() -> (Vec<u8>, impl Fn(&[u8]) -> Result<(), String>) {
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = Checkpoint::at(folder.path().join("run"));
    simulation().until(30).run().unwrap().save(&checkpoint).unwrap();
    (fs::read(checkpoint.path()).unwrap(), move |bytes: &[u8]| {
        fs::write(folder.path().join("run"), bytes).unwrap();
        let is_whole = Contents::read(checkpoint.path()).is_ok();
        match simulation().until(30).resume_from(&checkpoint).and_then(Simulation::run) {
            Ok(_) if is_whole => Ok(()),
            Err(Error::Checkpoint(text)) => Err(text),
            other => panic!("{other:?}"),
        }
    })
}

#[test]
fn any_flipped_bit_and_any_cut_is_refused() {
    let (_deadline, (good, resume)) = (deadline("damage"), specimen());
    assert_eq!(resume(&good), Ok(()));
    for at in 0..good.len() {
        let mut bad = good.clone();
        bad[at] ^= 1 << (at % 8);
        assert!(resume(&bad).is_err_and(|text| text.contains("damaged")), "byte {at}");
        let cause = if at == 0 { "it is empty" } else { "it is cut short" };
        assert!(resume(&good[..at]).is_err_and(|text| text.contains(cause)), "{at} bytes");
    }
    assert!(resume(&[&good[..], b"\n"].concat()).unwrap_err().contains("damaged"));
    let newer = [&good[..20], &2u32.to_le_bytes(), &(!2u32).to_le_bytes(), b"who knows"].concat();
    assert!(resume(&newer).unwrap_err().contains("format version 2, and this release reads up to 1"));
}

/// Makes every checksum right again, as far as the frames can still be found.
fn reseal(file: &mut [u8]) {
    let (mut rest, mut id, mut sum) = (&mut file[PREAMBLE..], None, 0);
    while let Some((head, after)) = rest.split_first_chunk_mut::<HEAD>() {
        let len = u64::from_le_bytes(head[25..33].try_into().unwrap()).min(after.len() as u64);
        let data;
        (data, rest) = after.split_at_mut(len as usize);
        head[33..37].copy_from_slice(&crc32fast::hash(data).to_le_bytes());
        match head[0] {
            2 | 3 => sum += u64::from(crc32fast::hash(data)),
            4 => head[9..17].copy_from_slice(&sum.to_le_bytes()),
            _ => {}
        }
        let mut seal = crc32fast::Hasher::new_with_initial(id.unwrap_or(0));
        seal.update(&head[..37]);
        head[37..].copy_from_slice(&seal.finalize().to_le_bytes());
        id.get_or_insert(crc32fast::hash(data));
    }
}

/// With right checksums, damage reaches the decoders. It may then go unnoticed, but must cause no panic, hang or abort.
#[test]
fn damage_behind_right_checksums_is_refused_or_harmless() {
    let ((good, resume), mut causes) = (specimen(), Vec::new());
    let mut resealed = good.clone();
    reseal(&mut resealed);
    assert_eq!(resealed, good);
    for seed in seeds(60) {
        let (_deadline, mut dice) = (deadline(seed), Dice(fold(seed, 5)));
        for _ in 0..50 {
            let mut bad = good.clone();
            for _ in 0..=dice.below(3) {
                let (at, any) =
                    (PREAMBLE + dice.below((good.len() - PREAMBLE) as u64) as usize, dice.below(256) as u8);
                let (len, byte) =
                    (dice.pick(&[1, 1, 1, 8]).min(good.len() - at), dice.pick(&[0, 1, 0x7F, 0xFF, any]));
                bad[at..at + len].fill(byte);
            }
            reseal(&mut bad);
            causes.extend(resume(&bad).err().and_then(|text| {
                ["damaged", "shape", "another run"].into_iter().find(|cause| text.contains(cause))
            }));
        }
    }
    assert!(["damaged", "shape", "another run"].iter().all(|cause| causes.contains(cause)));
}
