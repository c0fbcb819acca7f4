// What the dialogs share, and the one that asks for a token.

import { $ } from './dom.js';
import { token } from './http.js';

const NOTICE_MS = 8000;
let noticeTimer;

// notify says how an action ended.
export function notify(message) {
  $('#notice').textContent = message;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => { $('#notice').textContent = ''; }, NOTICE_MS);
}

// openDialog shows a dialog until it is cancelled or its action succeeds. The action gets the form's
// fields and returns a notice. If it fails, the dialog stays open with the reason and all that was typed.
export function openDialog(dialog, action, message = '') {
  const form = $('form', dialog);
  const error = $('.error', dialog);
  const showWay = () => {
    for (const part of form.querySelectorAll('[data-way]')) part.hidden = part.dataset.way !== form.elements.way.value;
  };
  let busy = false;

  error.textContent = message;
  form.onchange = showWay;
  $('.cancel', dialog).onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (busy) return;
    form.ariaBusy = busy = true;
    error.textContent = '';
    try {
      notify(await action(form.elements));
      dialog.close();
    } catch (failure) {
      error.textContent = failure.message;
      if (!dialog.open) notify(failure.message);
      if (failure.wantsToken) askForToken(failure.message);
    }
    form.ariaBusy = busy = false;
  };
  showWay();
  dialog.showModal();
}

export function askForToken(reason = '') {
  const dialog = $('#token');
  $('#token-open').hidden = false;
  if (dialog.open) return;
  $('form', dialog).reset();
  openDialog(dialog, (fields) => {
    const value = fields.token.value.replace(/^\s*Bearer\s/i, '').replace(/\s/g, '');
    if (!/^[\w.~+/=-]*$/.test(value)) throw new Error('That is not a bearer token');
    token.value = value;
    fields.token.value = '';
    return value ? 'Using the token' : 'The token is forgotten';
  }, reason);
}
