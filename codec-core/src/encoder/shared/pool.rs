//! A free list of large buffers. Reusing them spares the kernel from clearing fresh pages for every
//! picture.

use std::{
    ops::{Deref, DerefMut},
    sync::{Arc, Mutex, PoisonError},
};

pub struct Pool<T>(Arc<Mutex<Vec<T>>>);

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for Pool<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Pool<T> {
    pub fn add(&self, value: T) {
        let mut spare = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        spare.push(value);
    }

    /// A value from the pool, with whatever it last held. If the pool is empty, `make` makes one.
    pub fn take(&self, make: impl FnOnce() -> T) -> Pooled<T> {
        let spare = self.0.lock().unwrap_or_else(PoisonError::into_inner).pop();
        Pooled {
            value: Some(spare.unwrap_or_else(make)),
            free_list: Arc::clone(&self.0),
        }
    }
}

/// A value that returns to its pool when dropped.
pub struct Pooled<T> {
    /// `None` only while being dropped.
    value: Option<T>,
    free_list: Arc<Mutex<Vec<T>>>,
}

impl<T> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("the value stays until the drop")
    }
}

impl<T> DerefMut for Pooled<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.as_mut().expect("the value stays until the drop")
    }
}

impl<T> Drop for Pooled<T> {
    fn drop(&mut self) {
        self.free_list
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .extend(self.value.take());
    }
}
