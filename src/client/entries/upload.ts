export { deleteUpload, type Uploaded, type UploadOptions, type UploadSource, upload } from '../upload.js';
