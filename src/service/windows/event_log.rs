//! Errors for the Application log of the Event Viewer, under the service's name.

use std::ptr::null;

use widestring::U16CString;
use windows_registry::LOCAL_MACHINE;
use windows_sys::Win32::System::EventLog::{
    DeregisterEventSource, EVENTLOG_ERROR_TYPE, RegisterEventSourceW, ReportEventW,
};

/// Ships with Windows. Its messages 1 to 1000 show an event's text as it is.
const MESSAGE_FILE: &str = r"%SystemRoot%\System32\EventCreate.exe";
/// Windows refuses a text of more than 31,839 UTF-16 units.
const MAX_CHARS: usize = 8000;

fn key(source: &str) -> String {
    format!(r"SYSTEM\CurrentControlSet\Services\EventLog\Application\{source}")
}

pub fn register(source: &str) -> windows_registry::Result<()> {
    let key = LOCAL_MACHINE.create(key(source))?;
    key.set_expand_string("EventMessageFile", MESSAGE_FILE)?;
    key.set_u32("TypesSupported", EVENTLOG_ERROR_TYPE.into())
}

pub fn unregister(source: &str) {
    let _ = LOCAL_MACHINE.remove_tree(key(source));
}

/// There is nowhere left to report a failure of this.
#[expect(unsafe_code, reason = "the Event Log has only a C interface")]
pub fn error(source: &str, id: u32, text: &str) {
    let source = U16CString::from_str_truncate(source);
    let text = U16CString::from_str_truncate(text.chars().take(MAX_CHARS).collect::<String>());
    let texts = [text.as_ptr()];
    // SAFETY: both strings end in a nul and outlive the calls, `texts` has the one element that is
    // announced, and the handle is used only while it is open.
    unsafe {
        let log = RegisterEventSourceW(null(), source.as_ptr());
        if !log.is_null() {
            ReportEventW(log, EVENTLOG_ERROR_TYPE, 0, id, std::ptr::null_mut(), 1, 0, texts.as_ptr(), null());
            DeregisterEventSource(log);
        }
    }
}
