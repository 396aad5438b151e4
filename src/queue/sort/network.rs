//! A sorting pass in vector registers: Batcher's bitonic network, which takes no branch on the data.
//!
//! It sorts 32-bit keys, each a place above an index. Every comparator puts the lesser key first, so those that would
//! reach beyond the last vector can be left out, and any length will do.

use std::arch::x86_64::*;

use super::pass::{Ties, spread};

/// Beyond this, too few bits are left for the place, and a distribution pass is as fast.
const MOST: usize = 8192;
/// Lengths are rounded up to the widest vector.
const BLOCK: usize = 16;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Block([u32; BLOCK]);

#[derive(Clone, Copy, PartialEq)]
enum Instructions {
    Scalar,
    Avx2,
    Avx512,
}

pub(super) struct Network {
    instructions: Instructions,
    keys: Vec<Block>,
}

impl Default for Network {
    fn default() -> Self {
        // Processors from before VBMI2 lower their clock for 512-bit instructions, which would slow the model.
        let instructions = if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vbmi2") {
            Instructions::Avx512
        } else if is_x86_feature_detected!("avx2") {
            Instructions::Avx2
        } else {
            Instructions::Scalar
        };
        Self { instructions, keys: Vec::new() }
    }
}

impl Network {
    /// Returns whether the words differ, or `None` if this pass is not for them. It may lengthen `words`.
    #[inline]
    pub fn pass(
        &mut self,
        slots: &[u32],
        words: &mut Vec<u64>,
        sorted: &mut [u32],
        ties: &mut Ties,
    ) -> Option<bool> {
        match self.instructions {
            _ if !(1..=MOST).contains(&slots.len()) => None,
            Instructions::Scalar => None,
            // SAFETY: the processor has these instructions.
            Instructions::Avx2 => Some(unsafe { self.pass_avx2(slots, words, sorted, ties) }),
            // SAFETY: likewise.
            Instructions::Avx512 => Some(unsafe { self.pass_avx512(slots, words, sorted, ties) }),
        }
    }

    #[target_feature(enable = "avx2")]
    fn pass_avx2(
        &mut self,
        slots: &[u32],
        words: &mut Vec<u64>,
        sorted: &mut [u32],
        ties: &mut Ties,
    ) -> bool {
        // SAFETY: this function has the vector's instructions.
        unsafe { self.pass_with::<__m256i>(slots, words, sorted, ties) }
    }

    #[target_feature(enable = "avx512f")]
    fn pass_avx512(
        &mut self,
        slots: &[u32],
        words: &mut Vec<u64>,
        sorted: &mut [u32],
        ties: &mut Ties,
    ) -> bool {
        // SAFETY: this function has the vector's instructions.
        unsafe { self.pass_with::<__m512i>(slots, words, sorted, ties) }
    }

    /// The loops over a block are for the compiler to turn into vector instructions.
    ///
    /// # Safety
    /// The processor has `V`'s instructions.
    #[inline(always)]
    unsafe fn pass_with<V: Vector>(
        &mut self,
        slots: &[u32],
        words: &mut Vec<u64>,
        sorted: &mut [u32],
        ties: &mut Ties,
    ) -> bool {
        let (len, blocks) = (slots.len(), slots.len().div_ceil(BLOCK));
        words.extend_from_slice(&[words[0]; BLOCK]);
        let words = &words[..blocks * BLOCK];
        let Some((least, _, scale)) = spread(words.iter().copied()) else { return false };
        let index_mask = len.next_power_of_two() as u32 - 1;
        if self.keys.len() < blocks + 2 {
            self.keys.resize(blocks + 2, Block([0; BLOCK]));
        }
        for (block, (keys, words)) in self.keys.iter_mut().zip(words.as_chunks::<BLOCK>().0).enumerate() {
            let first = (block * BLOCK) as u32;
            for (lane, (key, word)) in keys.0.iter_mut().zip(words).enumerate() {
                let (place, index) = (((word - least) << scale >> 32) as u32, first + lane as u32);
                *key = if index < len as u32 { place & !index_mask | index } else { u32::MAX };
            }
        }
        // SAFETY: a block is aligned for either vector, and holds a whole number of them. Any bits are valid.
        unsafe {
            sort(std::slice::from_raw_parts_mut(
                self.keys.as_mut_ptr().cast::<V>(),
                blocks * BLOCK / V::LANES,
            ))
        };

        // SAFETY: blocks have no padding.
        let keys: &mut [u32] =
            unsafe { std::slice::from_raw_parts_mut(self.keys.as_mut_ptr().cast(), (blocks + 2) * BLOCK) };
        for (slot, key) in sorted.iter_mut().zip(&*keys) {
            // SAFETY: the first `len` keys are the real ones, or equal to one, and their indices are below `len`.
            *slot = unsafe { *slots.get_unchecked((key & index_mask) as usize) };
        }
        // Filler that does not tie with itself.
        keys[len..][..BLOCK].copy_from_slice(&const { [[u32::MAX, 0]; BLOCK / 2] }.as_flattened()[..BLOCK]);
        for first in (0..len).step_by(BLOCK) {
            let keys: &[u32; BLOCK + 1] = keys[first..].first_chunk().expect("there is room");
            let is_tied = |lane: usize| keys[lane] ^ keys[lane + 1] <= index_mask;
            if (0..BLOCK).fold(false, |any, lane| any | is_tied(lane)) {
                (0..BLOCK)
                    .filter(|&lane| is_tied(lane) && first + lane + 1 < len)
                    .for_each(|lane| ties.note(first + lane));
            }
        }
        true
    }
}

/// # Safety
/// The processor has `V`'s instructions.
#[inline(always)]
unsafe fn sort<V: Vector>(vectors: &mut [V]) {
    // SAFETY: the caller's promise.
    unsafe {
        for vector in vectors.iter_mut() {
            let fours = vector.exchange::<1>().exchange::<3>().exchange::<1>();
            let eights = fours.exchange::<7>().exchange::<2>().exchange::<1>();
            *vector = if V::LANES == 8 { eights } else { eights.exchange::<15>().merge_halves() };
        }
        let mut half = 1;
        while half < vectors.len() {
            for runs in vectors.chunks_mut(2 * half).filter(|runs| runs.len() > half) {
                // Two sorted runs, the second backwards, become a lesser and a greater bitonic one. The lanes of the
                // greater stay reversed, which matters to no later step.
                let (lower, upper) = runs.split_at_mut(half);
                for (low, high) in lower.iter_mut().rev().zip(upper) {
                    (*low, *high) = low.order(high.reverse());
                }
                let (mut gap, len) = (half / 2, runs.len());
                while gap > 0 {
                    let mut high = gap;
                    while high < len {
                        (runs[high - gap], runs[high]) = runs.get_unchecked(high - gap).order(runs[high]);
                        high = (high + 1) | gap;
                    }
                    gap /= 2;
                }
                for vector in runs {
                    *vector = if V::LANES == 8 { *vector } else { vector.exchange::<8>() }.merge_halves();
                }
            }
            half *= 2;
        }
    }
}

/// Lanes of 32-bit keys. Each method needs the processor to have the vector's instructions.
trait Vector: Copy {
    const LANES: usize;

    /// The lesser and the greater, lane by lane.
    unsafe fn order(self, other: Self) -> (Self, Self);
    unsafe fn reverse(self) -> Self;
    /// Orders each lane with the one whose number differs in the bits of `PARTNER`.
    unsafe fn exchange<const PARTNER: u32>(self) -> Self;

    /// Sorts each bitonic group of eight lanes.
    #[inline(always)]
    unsafe fn merge_halves(self) -> Self {
        // SAFETY: the caller's promise.
        unsafe { self.exchange::<4>().exchange::<2>().exchange::<1>() }
    }
}

/// For each lane, its partner's number, and all ones if that is the lesser number.
const fn partners<const LANES: usize>(partner: u32) -> [[u32; LANES]; 2] {
    let (mut table, mut lane) = ([[0; LANES]; 2], 0);
    while lane < LANES as u32 {
        table[0][lane as usize] = lane ^ partner;
        table[1][lane as usize] = if lane ^ partner < lane { u32::MAX } else { 0 };
        lane += 1;
    }
    table
}

macro_rules! vector {
    ($vector:ty, $lanes:literal, $min:ident, $max:ident, $permute:expr, $select:expr) => {
        impl Vector for $vector {
            const LANES: usize = $lanes;

            #[inline(always)]
            unsafe fn order(self, other: Self) -> (Self, Self) {
                // SAFETY: the caller's promise.
                unsafe { ($min(self, other), $max(self, other)) }
            }

            #[inline(always)]
            unsafe fn reverse(self) -> Self {
                // SAFETY: the caller's promise; any bits are a valid vector.
                unsafe {
                    let [from, _]: [Self; 2] = std::mem::transmute(const { partners::<$lanes>($lanes - 1) });
                    $permute(self, from)
                }
            }

            #[inline(always)]
            unsafe fn exchange<const PARTNER: u32>(self) -> Self {
                // SAFETY: as above.
                unsafe {
                    let [from, is_upper]: [Self; 2] =
                        std::mem::transmute(const { partners::<$lanes>(PARTNER) });
                    let (lesser, greater) = self.order($permute(self, from));
                    $select(lesser, greater, is_upper)
                }
            }
        }
    };
}

vector!(__m256i, 8, _mm256_min_epu32, _mm256_max_epu32, _mm256_permutevar8x32_epi32, _mm256_blendv_epi8);
vector!(__m512i, 16, _mm512_min_epu32, _mm512_max_epu32, permute_512, select_512);

#[inline]
#[target_feature(enable = "avx512f")]
fn permute_512(vector: __m512i, from: __m512i) -> __m512i {
    _mm512_permutexvar_epi32(from, vector)
}

#[inline]
#[target_feature(enable = "avx512f")]
fn select_512(no: __m512i, yes: __m512i, choice: __m512i) -> __m512i {
    _mm512_mask_blend_epi32(_mm512_test_epi32_mask(choice, choice), no, yes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_network_that_this_processor_has_sorts_but_for_its_ties() {
        let best = Network::default().instructions;
        for instructions in
            [Instructions::Avx2, Instructions::Avx512].into_iter().filter(|&it| it as u8 <= best as u8)
        {
            let mut network = Network { instructions, keys: Vec::new() };
            super::super::pass::tests::check(&mut |slots, words, sorted, ties| {
                network.pass(slots, words, sorted, ties).unwrap_or(false)
            });
        }
    }
}
