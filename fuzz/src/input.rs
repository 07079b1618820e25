//! Hands out the fuzzer's bytes. After their end come zeros.

pub struct Input(std::vec::IntoIter<u8>);

impl Input {
    pub fn new(bytes: &[u8]) -> Self {
        Self(Vec::from(bytes).into_iter())
    }

    pub fn byte(&mut self) -> u8 {
        self.0.next().unwrap_or(0)
    }

    pub fn is_spent(&self) -> bool {
        self.0.as_slice().is_empty()
    }

    pub fn word(&mut self) -> usize {
        u16::from_le_bytes([self.byte(), self.byte()]).into()
    }

    pub fn below(&mut self, limit: usize) -> usize {
        usize::from(self.byte()) % limit
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| self.byte()).collect()
    }

    pub fn up_to(&mut self, most: usize) -> Vec<u8> {
        let count = self.below(most + 1);
        self.bytes(count)
    }

    /// A repeated pattern with a few single bytes changed, so that a short input fills a long block.
    pub fn block(&mut self, length: usize) -> Vec<u8> {
        let pattern = self.up_to(64);
        let mut block = pattern.repeat(length / pattern.len().max(1) + 1);
        block.resize(length, 0);
        for _ in 0..self.below(8).min(length) {
            let at = self.word() % length;
            block[at] = self.byte();
        }
        block
    }
}
