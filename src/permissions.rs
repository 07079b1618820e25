//! Keeps a folder from other users of the machine.

use std::io;
use std::path::Path;

/// Creates `folder` so that only its owner can look inside; on Windows, so can SYSTEM and
/// Administrators, and files made in it inherit that. An existing one is left as it is.
pub fn create_private_folder(folder: &Path) -> io::Result<()> {
    folder.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    #[cfg(unix)]
    let created =
        std::os::unix::fs::DirBuilderExt::mode(&mut std::fs::DirBuilder::new(), 0o700).create(folder);
    #[cfg(windows)]
    let created = windows::create_folder(folder);
    created.or_else(|error| if folder.is_dir() { Ok(()) } else { Err(error) })
}

/// Access lists, written in Windows' security descriptor language (SDDL).
#[cfg(windows)]
#[expect(unsafe_code, reason = "the standard library has no interface to access lists")]
pub mod windows {
    use std::io;
    use std::path::Path;
    use std::ptr::{null, null_mut};

    use widestring::U16CString;
    use windows_sys::Win32::Foundation::{ERROR_SUCCESS, LocalFree};
    use windows_sys::Win32::Security::Authorization::{
        ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1, SE_FILE_OBJECT,
        SetNamedSecurityInfoW,
    };
    use windows_sys::Win32::Security::{
        DACL_SECURITY_INFORMATION, GetSecurityDescriptorDacl, PROTECTED_DACL_SECURITY_INFORMATION,
        PSECURITY_DESCRIPTOR, SECURITY_ATTRIBUTES,
    };
    use windows_sys::Win32::Storage::FileSystem::CreateDirectoryW;

    const SYSTEM: &str = "SY";
    const ADMINISTRATORS: &str = "BA";
    /// OWNER RIGHTS. Naming it also takes away an owner's built-in right to rewrite the list.
    const OWNER: &str = "S-1-3-4";

    /// File access masks, by the names that Explorer gives them.
    #[derive(Clone, Copy)]
    pub enum Rights {
        ReadPermissions = 0x02_0000,
        Read = 0x12_0089,
        Modify = 0x13_01bf,
        FullControl = 0x1f_01ff,
    }

    pub(super) fn create_folder(folder: &Path) -> io::Result<()> {
        let descriptor = Descriptor::new(&[(OWNER, Rights::FullControl)], true)?;
        let attributes = SECURITY_ATTRIBUTES {
            nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
            lpSecurityDescriptor: descriptor.0,
            bInheritHandle: 0,
        };
        let folder = U16CString::from_os_str(folder).map_err(io::Error::other)?;
        // SAFETY: the name ends in a nul, and it and the descriptor outlive the call.
        check(unsafe { CreateDirectoryW(folder.as_ptr(), &attributes) })
    }

    /// Replaces the access list of a file, or of a folder and what inherits from it, with one for
    /// SYSTEM, Administrators and `sid`. Whoever happens to own a file there keeps no access.
    pub fn reserve(path: &Path, sid: &str, rights: Rights) -> io::Result<()> {
        let descriptor = Descriptor::new(&[(sid, rights), (OWNER, Rights::ReadPermissions)], path.is_dir())?;
        let (mut present, mut list, mut defaulted) = (0, null_mut(), 0);
        // SAFETY: the descriptor is valid, and the rest are places for the results.
        check(unsafe { GetSecurityDescriptorDacl(descriptor.0, &mut present, &mut list, &mut defaulted) })?;
        let path = U16CString::from_os_str(path).map_err(io::Error::other)?;
        let parts = DACL_SECURITY_INFORMATION | PROTECTED_DACL_SECURITY_INFORMATION;
        // SAFETY: the name ends in a nul, and `list` points into the descriptor, which is still alive.
        match unsafe {
            SetNamedSecurityInfoW(path.as_ptr(), SE_FILE_OBJECT, parts, null_mut(), null_mut(), list, null())
        } {
            ERROR_SUCCESS => Ok(()),
            code => Err(io::Error::from_raw_os_error(code.cast_signed())),
        }
    }

    struct Descriptor(PSECURITY_DESCRIPTOR);

    impl Descriptor {
        /// Allows SYSTEM, Administrators and `others`, and takes nothing from the parent folder.
        fn new(others: &[(&str, Rights)], folder: bool) -> io::Result<Self> {
            let inheritance = if folder { "OICI" } else { "" };
            let entries: String = [(SYSTEM, Rights::FullControl), (ADMINISTRATORS, Rights::FullControl)]
                .iter()
                .chain(others)
                .map(|&(sid, rights)| format!("(A;{inheritance};{:#x};;;{sid})", rights as u32))
                .collect();
            let text = U16CString::from_str_truncate(format!("D:P{entries}"));
            let mut descriptor = null_mut();
            // SAFETY: the text ends in a nul, and the size is optional.
            check(unsafe {
                ConvertStringSecurityDescriptorToSecurityDescriptorW(
                    text.as_ptr(),
                    SDDL_REVISION_1,
                    &mut descriptor,
                    null_mut(),
                )
            })?;
            Ok(Self(descriptor))
        }
    }

    impl Drop for Descriptor {
        fn drop(&mut self) {
            // SAFETY: Windows allocated it with LocalAlloc, and nothing else frees it.
            unsafe { LocalFree(self.0) };
        }
    }

    fn check(succeeded: i32) -> io::Result<()> {
        if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::create_private_folder;

    #[test]
    fn the_folder_is_its_owners_alone_and_a_file_in_its_place_is_refused() {
        let root = tempfile::tempdir().unwrap();
        let folder = root.path().join("pki/private");
        create_private_folder(&folder).unwrap();
        create_private_folder(&folder).unwrap();
        assert_eq!(folder.metadata().unwrap().permissions().mode() & 0o777, 0o700);
        std::fs::write(folder.join("key"), "").unwrap();
        assert!(create_private_folder(&folder.join("key")).is_err());
    }
}
