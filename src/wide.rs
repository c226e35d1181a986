//! AVX-512 for the few kernels that arithmetic bounds. `multiversion` would leave Skylake and Cascade Lake without it.

/// Defines a function with a version for AVX-512, one for AVX2 and one for any processor.
macro_rules! wide {
    ($(#[$doc:meta])* $vis:vis fn $name:ident $(<$(const $n:ident: usize),*>)? ($($argument:ident: $type:ty),* $(,)?) $body:block) => {
        $(#[$doc])*
        #[inline]
        $vis fn $name $(<$(const $n: usize),*>)? ($($argument: $type),*) {
            #[multiversion::multiversion(targets("x86_64+avx2+fma"))]
            fn narrow $(<$(const $n: usize),*>)? ($($argument: $type),*) $body

            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx512f,avx512dq")]
                fn wide $(<$(const $n: usize),*>)? ($($argument: $type),*) $body

                if is_x86_feature_detected!("avx512dq") {
                    // SAFETY: the processor has AVX-512 DQ, and with that all else that the function asks.
                    return unsafe { wide $(::<$($n),*>)? ($($argument),*) };
                }
            }
            narrow $(::<$($n),*>)? ($($argument),*)
        }
    };
}

pub(crate) use wide;
